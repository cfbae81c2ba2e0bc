"""From a grid to results: every reading is tried on the whole table, and exactly one must remain."""

from typing import NamedTuple, TypeAlias

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.counts import cells
from sfsun.counts.cells import Role
from sfsun.counts.layouts import Layout, layouts
from sfsun.counts.sweep import CALLED_TOTAL, NO_TOTAL, Reading, Setting, Sweep
from sfsun.counts.table import Misfit, Request, Table, table_of
from sfsun.counts.tally import Results
from sfsun.detection.outcomes import distinct_rows
from sfsun.files.grid import Cells, Grid
from sfsun.files.numbers import NumberFormat

ByRun: TypeAlias = dict[tuple[Setting, ...], Results]  # without `by`, the only key is ()

_ROUNDED_SUM = 2e-3  # relative; probabilities and rates are often printed with three digits
_ONE_TIME = "Count all for equally long, or give rates."
_NO_PROBABILITY = 100  # a sum above this is none, even in percent
_SAME_DURATION = 0.01  # relative


class Source(NamedTuple):
    """A grid, and what its format says of it in the terms of `read_results`. The user's options come first."""

    grid: Grid
    values: str | None = None
    outcomes: str | None = None  # unless the table shows otherwise


def interpret(source: Source, request: Request) -> ByRun:
    table = table_of(source.grid, request)
    is_square = table.names[1:] == table.column(0) and table.kinds[0] is not cells.Kind.LIST
    if is_square and (pairs := _pairs([row[1:] for row in table.rows], request)):
        if (labels := list(map(cells.outcome_numbers, table.names[1:]))) != sorted(labels):
            raise SfsunError(f"{request.source} is a square of pairs whose detectors are out of order. Sort them.")
        return {(): pairs}
    every = layouts(table, request)
    sweeps: list[Sweep] = []
    misfits: list[Misfit] = []
    for reading, is_stated in _readings(table, every, source, request):
        # Rows that can be occupations count as lists of detectors only if each is sorted.
        in_order = any(each.is_possible and each.reading.first_detector is None for each in sweeps)
        try:
            sweeps.append(Sweep(table, reading, request, in_order=in_order, is_stated=is_stated))
        except Misfit as misfit:
            misfits.append(misfit)
    if not any(each.is_possible for each in sweeps) and not every[-1].has_values:
        skipped = every[-1].outcome[0]
        if pairs := _pairs([row[skipped:] for row in table.rows], request):
            return {(): pairs}
    if not sweeps:
        furthest = max(misfits, key=lambda misfit: misfit.line)
        raise SfsunError(f"{table.grid.place(furthest.line)}: {furthest}")
    try:
        return _results(table, _only(sweeps, request), source, request)
    except Misfit as misfit:
        raise SfsunError(f"{table.grid.place(misfit.line)}: {misfit}") from None


def _readings(table: Table, every: list[Layout], source: Source, request: Request) -> list[tuple[Reading, bool]]:
    """Those that the options and the header leave open, with occupations first; and whether each is stated."""
    values, width = request.values or source.values, request.apparatus.width
    open_layouts = [each for each in every if values is None or each.has_values != (values == "samples")]
    if not open_layouts and values != "samples" and (source.values != "samples" or values == "probabilities"):
        raise SfsunError(f'values="{values}" does not apply: {request.source} has outcomes, but no values beside them.')

    readings = []
    for layout in open_layouts or every:
        outcomes = request.outcomes or layout.outcomes or source.outcomes
        labels = list(layout.across.values()) or (table.column(layout.outcome[0]) if len(layout.outcome) == 1 else [])
        words = [each for each in (cells.outcome_numbers(label) for label in labels[:20]) if len(each) == 1]
        if outcomes != "detectors":
            is_stated = source.outcomes is not None  # by the format, which no wrong separator can have garbled
            readings += [(Reading(layout, None, digits), is_stated) for digits in {False, bool(words) and width > 1}]
        if outcomes != "occupations":
            # 123 is three detectors only where it is said to be detectors, and cannot be one.
            digits = outcomes == "detectors" and width < 10 and any(word[0] > width for word in words)
            firsts = (0, 1) if request.first_detector is None else (request.first_detector,)
            readings += [(Reading(layout, first, digits), outcomes is not None) for first in firsts]
    return sorted(readings, key=lambda pair: pair[0].first_detector is not None)


def _only(sweeps: list[Sweep], request: Request) -> Sweep:
    """Impossible outcomes deserve a verdict, so a reading that has some is taken if there is no other."""
    left = [each for each in sweeps if each.is_possible] or sweeps
    if any(each.is_complete and each.reading.layout.numbered is None for each in left):
        left = [each for each in left if each.reading.layout.numbered is None]  # it only happens to count up
    if all(np.array_equal(each.keys, left[0].keys) and np.array_equal(each.sums, left[0].sums) for each in left):
        return left[0]

    readings, questions = [each.reading for each in left], []
    if len({reading.layout.has_values for reading in readings}) > 1:
        questions.append(
            'Does a row end in a count, or is it one sample? Give values="counts" or "samples" (--values).'
        )
    if len({reading.first_detector is None for reading in readings}) > 1:
        questions.append(
            'Are these occupations or detector numbers? Give outcomes="occupations" or "detectors" (--outcomes).'
        )
    if {0, 1} <= {reading.first_detector for reading in readings}:
        questions.append("Are detectors counted from 0 or from 1? Give first_detector=0 or 1 (--first-detector).")
    if len({reading.layout.numbered for reading in readings}) > 1:
        questions.append("Does the first column only number the rows? Name the columns in a header.")
    raise SfsunError(f"{request.source} is ambiguous. {' '.join(questions)}")


def _results(table: Table, sweep: Sweep, source: Source, request: Request) -> ByRun:
    layout, reading = sweep.reading.layout, sweep.reading
    named = cells.values_named(layout.heading) if source.values in (None, "samples") else source.values
    kind = "counts" if request.values == "samples" or not layout.has_values else request.values or named
    if request.values == "samples" and layout.has_values:
        request.notes.append('values="samples" had no effect: the results are counts.')
    if named == "rates" and request.values != "probabilities" and _has_one_duration(sweep, np.arange(len(sweep.sums))):
        for k in layout.having(Role.DURATION)[:1]:
            duration = f"{layout.names[k]} {dict(zip(table.names, table.units)).get(layout.names[k], '')}"
            reading = reading._replace(seconds_per_unit=cells.seconds_per_unit(layout.heading, duration))
    mark = _mark_of_thousands(sweep.number_format, "rates" if reading.seconds_per_unit else kind, request)
    reading = reading._replace(thousands=mark)
    if reading != sweep.reading:
        sweep = Sweep(table, reading, request, in_order=False, is_stated=True)

    if reading.seconds_per_unit:
        kind = "counts"
        request.notes.append("The rates were multiplied by their durations, and rounded to counts.")
    is_added_up = sweep.repeat is not None and not sweep.has_tags  # so that one damaged count is named as such
    is_like_counts = sweep.are_whole or (is_added_up and sweep.sums[:, 0].max() > _NO_PROBABILITY)
    kind = kind or ("counts" if is_like_counts and sweep.sums[:, 0].sum() > 1 else "probabilities")
    if kind == "counts" and sweep.no_count is not None:
        raise sweep.no_count
    if kind == "rates":
        request.notes.append(
            "The values are rates, so only their ratios are known, and no error bars. Give them per second with one "
            '"duration (s)" for all, or give values="counts" (--values) if each is the count of one second.'
        )
    _require_one_measurement(table, sweep, request)
    _note_what_was_done(table.grid, sweep, kind, request)

    found = {}
    first, run_of = distinct_rows(sweep.keys[:, 1 : 1 + len(sweep.runs.by)])
    groups = np.split(np.argsort(run_of, kind="stable"), np.cumsum(np.bincount(run_of))[:-1])
    names = sweep.runs.named(sweep.keys[first, 1:])
    for name, rows in sorted(zip(names, groups), key=lambda pair: sweep.lines[pair[1]].min()):
        rows = _without_totals(sweep, rows, kind, request)
        if kind == "counts" and not _has_one_duration(sweep, rows):
            raise SfsunError(
                f"{request.source}: the outcomes were counted for different times, so their counts cannot be compared. "
                + _ONE_TIME
            )
        outcomes, sums = _by_outcome(sweep, rows)
        found[name] = Results(
            outcomes.astype(np.int64), sums[:, 0].copy(), "counts" if kind == "counts" else "probabilities"
        )
    if kind == "counts" and not sweep.sums[:, 0].any():
        raise Misfit(table.start, "there are no events, as every count is 0.")
    return found


def _mark_of_thousands(seen: NumberFormat, kind: str | None, request: Request) -> str:
    """The mark in a value such as 1.200 if it stands between thousands, and else nothing."""
    if request.decimal is not None and seen.decimal_marks == set(".,") - {request.decimal} and not seen.in_doubt:
        raise SfsunError(f'decimal="{request.decimal}", but {request.source} has the other decimal mark. Leave it out.')
    if not seen.in_doubt:
        return ""
    if request.decimal is not None:
        return ".,".replace(request.decimal, "")
    (mark, cell), *others = seen.in_doubt.items()
    if others:
        raise SfsunError(f"{request.source} has both {cell} and {others[0][1]}. Give decimal= (--decimal).")
    if mark in seen.decimal_marks or kind == "probabilities":
        return ""
    if not seen.decimal_marks and not (kind == "counts" and (seen.has_fractions or seen.has_integers)):
        would_settle_it = kind is None and (seen.has_fractions or seen.has_integers)
        way_out = 'values="counts" or "probabilities" (--values), or ' if would_settle_it else ""
        raise SfsunError(
            f"{request.source}: {cell} may hold a decimal mark or a thousands separator. "
            f'Give {way_out}the decimal mark as decimal="." or "," (--decimal).'
        )
    request.notes.append(f"Values such as {cell} were read as {cell.replace(mark, '')}.")
    return mark


def _require_one_measurement(table: Table, sweep: Sweep, request: Request) -> None:
    """Signs, outside the columns of settings, that the rows cannot be added up or compared."""
    layout = sweep.reading.layout
    if sweep.repeat is None:
        for k in (k for k in layout.having(Role.TIME) if k > (layout.value or k) and not layout.stretches):
            times = [cells.duration_of(cell) for cell in table.column(k) if cell]
            if times not in (sorted(times), sorted(times, reverse=True)) and table.kinds[k] is cells.Kind.NUMBER:
                raise Misfit(table.start, f"{layout.names[k]!r} goes up and down, like unequal durations. {_ONE_TIME}")
        return
    if "cumul" in layout.heading.lower() and not sweep.runs.used:
        raise SfsunError(f"{request.source} has running totals. Choose the last time with where= (--where).")
    for line, words in table.grid.comments.items():
        roles = [cells.role_named(word) for word in words]
        is_another_header = sorted(words) == sorted(table.names) and words != table.names
        if line > table.start and layout.has_values and (Role.SETTING in roles or is_another_header):
            raise Misfit(
                line, "another run seems to begin at this comment. Tell runs apart by a column, such as delay."
            )


def _note_what_was_done(grid: Grid, sweep: Sweep, kind: str, request: Request) -> None:
    layout, runs = sweep.reading.layout, sweep.runs
    runs.finish()
    times = [k for k in layout.having(Role.TIME) if sweep.repeat is not None and layout.has_values]
    used = {*runs.used, *times, *layout.having(Role.INDEX, Role.BLANK)}
    used |= set(layout.having(Role.DURATION)[:1] if sweep.reading.seconds_per_unit else ())
    used |= set(layout.having(Role.LABEL, Role.SETTING)) & {
        k for k, name in enumerate(layout.names) if name in ("row", "input")
    }
    request.leave_out([layout.names[k] or f"column {k + 1}" for k in layout.roles if k not in used])

    if sweep.has_tags:
        request.notes.append("The photons carry tags, which no detector sees: outcomes were summed over the tags.")
    elif sweep.repeat is None or not layout.has_values:
        return
    elif kind == "probabilities" or (kind == "rates" and not (times or runs.pools)):
        raise Misfit(sweep.repeat, "this outcome has a second probability or rate. Keep one.")
    elif times or runs.pools:
        over = "time, which assumes that nothing drifted" if times else "the runs of where"
        request.notes.append(f"The rows were added up over {over}.")
    else:
        request.notes.append(
            f"Outcomes that are listed more than once, as in {grid.unit} {sweep.repeat}, had their counts added."
        )


def _without_totals(sweep: Sweep, rows: Array, kind: str, request: Request) -> Array:
    """A row without a label is a total if it is the sum of the others. If not, it counts the events without a click."""
    marks, values = sweep.keys[rows, 0], sweep.sums[rows, 0]
    is_plain = marks == NO_TOTAL
    if is_plain.all():
        return rows
    total, others, line = values[~is_plain].sum(), values[is_plain].sum(), sweep.lines[rows[~is_plain]].min()
    is_sum = abs(total - others) <= (0 if kind == "counts" else _ROUNDED_SUM * others)
    is_called_so = (marks == CALLED_TOTAL).any()
    if is_sum and (is_called_so or kind != "probabilities" or others > 1 - _ROUNDED_SUM) and is_plain.any():
        request.notes.append(f"A total of {total:.12g}, which is the sum of the other rows, was set aside.")
        return rows[is_plain]
    if is_called_so or sweep.reading.first_detector is None or sweep.reading.layout.across:
        reason = f"its {total:.12g} is not the others' sum of {others:.12g}"
        raise Misfit(line, f"this row has no outcome or no label, and {reason}. Delete it.")
    return rows


def _by_outcome(sweep: Sweep, rows: Array) -> tuple[Array, Array]:
    """The distinct outcomes of these rows in order, and their sums."""
    outcomes, sums = sweep.keys[rows, -sweep.width :], sweep.sums[rows]
    if sweep.keys.shape[1] == sweep.width + 1 and not sweep.keys[rows, 0].any():  # no other key came before them
        return outcomes, sums
    order, rank = distinct_rows(outcomes)
    return outcomes[order], np.column_stack([np.bincount(rank, column) for column in sums.T])


def _has_one_duration(sweep: Sweep, rows: Array) -> bool:
    """A time tagger may leave out an outcome in a second without it, so over time the mean durations must agree."""
    if sweep.sums.shape[1] == 1:
        return True
    _, totals, counts = _by_outcome(sweep, rows)[1].T
    durations = totals[counts > 0] / (counts[counts > 0] if sweep.reading.layout.having(Role.TIME) else 1)
    return not durations.size or bool(np.ptp(durations) <= _SAME_DURATION * durations.max())


def _pairs(rows: list[Cells], request: Request) -> Results | None:
    """A row and a column for each detector, with the coincidences of each pair on one side of the diagonal, or both."""
    width = request.apparatus.width
    if request.values == "samples" or request.run_columns or [len(row) for row in rows] != [width] * width:
        return None
    counts = np.array([list(map(cells.whole_number, row)) for row in rows])
    if counts.min() < 0 or counts.max() <= 2 * request.apparatus.most_photons:
        return None
    upper, lower = np.triu(counts), np.tril(counts).T
    if counts.diagonal().any() or not (np.array_equal(upper, lower) or not upper.any() or not lower.any()):
        raise SfsunError(
            f"{request.source} is a square of counts, but not one of pairs, with each pair once or twice alike and "
            'nothing on the diagonal. Write a row for each outcome. If these are samples, give values="samples".'
        )
    first, second = np.triu_indices(width, 1)
    outcomes = (np.eye(width, dtype=np.int64)[first] + np.eye(width, dtype=np.int64)[second])[::-1]
    request.notes.append("The square table was read as the coincidences of each pair of detectors.")
    return Results(outcomes, np.maximum(upper, lower)[first, second][::-1].astype(float), "counts")
