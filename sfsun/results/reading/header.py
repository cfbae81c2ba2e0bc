"""What the names of a table's columns tell: which hold the outcome, which one the values, and which are left out."""

import re
from typing import NamedTuple

from sfsun.arguments import show
from sfsun.detection.outcomes import column_names
from sfsun.errors import SfsunError
from sfsun.results.reading.request import ColumnQuestion, Request, listed
from sfsun.results.reading.rows import NUMBER, Cells, Meaning, is_bracketed, is_ket

# Names are matched in lower case, with spaces for underscores.
_COUNT_WORDS = r"counts?|coincidences?|events|shots|occurrences"
_PROBABILITY_WORDS = r"probs?|probabilit(y|ies)"
_COUNTS = re.compile(rf"^n\b|\b({_COUNT_WORDS})\b")
_PROBABILITIES = re.compile(rf"^p\b|\b({_PROBABILITY_WORDS})\b")
_VALUES = re.compile(rf"(n|p|{_COUNT_WORDS}|{_PROBABILITY_WORDS}|values?|freq(uency|uencies)?|weights?|rates?)\b")
_MAYBE_VALUES = re.compile(r"count|coinc|prob|freq|measured|observed|experiment|\b(data|raw|results?)\b")
_ERRORS = re.compile(r"\b(err(or)?s?|std(ev|err)?|sd|sigma|uncertaint(y|ies)|ci|variance|sqrt|lower|upper)\b|±")
_REMARKS = re.compile(r"(t|times?|timestamp|date|seconds|duration|run|label|comments?|notes?)\b")
_INDEX = re.compile(r"|index|idx|id|row|shot|sample|event|trial|trigger|nr|no\.?|unnamed: 0")
_MODE = re.compile(r"(modes?|m|n|q|out(put)?|port) ?(?P<number>\d{1,9})")
_FIRED = re.compile(r"\b(detectors|fired|clicked|channels)\b")
_OUTCOME = re.compile(r"((fock|output) )?(outcome|state|ket|pattern|output|occupation|bitstring)s?")
# Our own tables, also behind the unnamed index of a data frame.
_OURS = re.compile(r",?(mode(_\d+)+,)+probability(,sector(_\d+)*)*,(success_probability|value|x,y)")


class Layout(NamedTuple):
    """`columns` are those to take, the outcome's first and the values' last. None takes a row as it is."""

    columns: list[int] | None = None
    meaning: Meaning = Meaning()


def read_header(header: Cells, first_row: Cells, request: Request) -> Layout:
    """`header` is the line above the data, which may be a mere title."""
    names = list(map(_normal, header))
    if {"leading", "depth", "left out"} <= set(names):
        raise only_leading_sectors(request)
    if _lacks_last_cells(header, first_row, request.apparatus.width):
        first_row = first_row + [""] * (len(header) - len(first_row))
    if len(header) == len(first_row) and not (len(header) == 1 and names_values(header[0])):
        return _layout(header, first_row, request)
    if len(names) > 1 and [k for k, name in enumerate(header) if names_values(name)] == [len(names) - 1]:
        # As in "outcome,counts" over rows whose outcomes take several cells.
        request.find_column(header[-1:])
        fired = len(names) == 2 and _FIRED.search(names[0])
        return Layout(None, Meaning(kind_named(header[-1]), "detectors" if fired else None, has_values=True))
    return Layout()


def only_leading_sectors(request: Request) -> SfsunError:
    return SfsunError(
        f"{request.source} was computed with a depth. It has only the leading sectors, whose sum is not a "
        "distribution. Compute it without a depth, or open it with Decomposition.load or Scan.load."
    )


def names_values(name: str) -> bool:
    """Whether the name plainly is that of counts or probabilities."""
    name = _normal(name)
    return bool(_VALUES.match(name)) and not _MODE.match(name) and not _ERRORS.search(name)


def may_name_values(name: str) -> bool:
    return names_values(name) or (bool(_MAYBE_VALUES.search(_normal(name))) and not _ERRORS.search(_normal(name)))


def names_outcomes(name: str) -> bool:
    return _OUTCOME.fullmatch(_normal(name)) is not None


def names_mode(name: str) -> bool:
    return _MODE.match(_normal(name)) is not None


def known_names(cells: Cells) -> int:
    return sum(names_values(name) or names_outcomes(name) or names_mode(name) for name in cells)


def kind_named(name: str) -> str | None:
    if _COUNTS.search(_normal(name)):
        return "counts"
    return "probabilities" if _PROBABILITIES.search(_normal(name)) else None


def question_among(names: Cells, what: str, request: Request) -> ColumnQuestion:
    question = request.question(names, what)
    counts = [name for name in names if kind_named(name) == "counts"]
    if len(counts) == 1:
        question.counts = counts[0]
        question.others = tuple(name for name in names if name not in counts)
    return question


def _detector_order(names: Cells, request: Request) -> list[int]:
    """For one name such as mode_2 for each detector: the positions of the names, in the order of the detectors."""
    detectors = request.apparatus.detectors
    ours = column_names(detectors)
    if set(names) == set(ours):
        return [names.index(name) for name in ours]
    numbers = [int(re.findall(r"\d{1,9}", name)[0]) for name in names]
    single_modes = all(len(group) == 1 for group in detectors)
    for first_mode in (0, 1):
        modes = [group[0] + first_mode for group in detectors]
        if single_modes and set(numbers) == set(modes):
            return [numbers.index(mode) for mode in modes]
    order = sorted(range(len(names)), key=numbers.__getitem__)
    request.notes.append(f"The results' {listed([names[k] for k in order])} were taken for {listed(ours)}.")
    return order


def _normal(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.lower()).strip()


def _lacks_last_cells(header: Cells, first_row: Cells, width: int) -> bool:
    """Whether the first row is short only since it leaves the last columns, such as one of comments, empty."""
    if len(first_row) >= len(header):
        return False
    if sum(map(names_mode, header)) == width <= len(first_row):
        return True
    begins_as_header = names_outcomes(header[0]) or names_mode(header[0])
    return begins_as_header and any(map(names_values, header[: len(first_row)]))


def _layout(header: Cells, first_row: Cells, request: Request) -> Layout:
    chosen = request.find_column(header)
    is_ours = _OURS.fullmatch(",".join(header)) is not None
    if is_ours and chosen is None:
        chosen = header.index("probability")
    plain_values = [k for k, name in enumerate(header) if k == chosen or names_values(name)]
    others = [k for k, name in enumerate(header) if k not in plain_values and not _ERRORS.search(_normal(name))]
    modes = _mode_columns(header, others, request)
    marked = modes or _marked_outcome(header, first_row, others, plain_values, request)
    outcome = marked or _unmarked_outcome(header, first_row, others, plain_values, request)
    spare = [k for k in range(len(header)) if k not in outcome and not _INDEX.fullmatch(_normal(header[k]))]
    if chosen is None:
        rivals = [k for k in spare if may_name_values(header[k])]
        if marked and not rivals and request.values != "samples":
            rivals = _unnamed_values(header, first_row, spare, bool(modes), request)
        chosen = _only_values(header, rivals, request)
    if not is_ours:
        request.leave_out([header[k] for k in spare if k != chosen])

    outcomes = None
    if modes or any(is_ket(first_row[k]) for k in outcome):
        outcomes = "occupations"
    elif len(outcome) == 1 and _FIRED.search(_normal(header[outcome[0]])):
        outcomes = "detectors"
    if chosen is None:
        columns, meaning = outcome, Meaning("samples" if modes else None, outcomes)
    else:
        columns, meaning = [*outcome, chosen], Meaning(kind_named(header[chosen]), outcomes, has_values=True)
    rows_may_differ = not modes and columns == list(range(len(header)))  # as lists of detectors do in length
    return Layout(None if rows_may_differ else columns, meaning)


def _mode_columns(header: Cells, others: list[int], request: Request) -> list[int]:
    """One column for each detector, in the detectors' order; or none."""
    modes = [k for k in others if names_mode(header[k])]
    if len(modes) != request.apparatus.width:
        return []
    names = [header[k] for k in modes]
    if len(set(map(_normal, names))) < len(names):
        raise SfsunError(f"{request.source} names a mode twice, among {listed(names)}. Give each its own column.")
    return [modes[k] for k in _detector_order(names, request)]


def _marked_outcome(header: Cells, first: Cells, others: list[int], values: list[int], request: Request) -> list[int]:
    """The outcome's columns, if brackets or their name give them away."""
    if len(header) > 2 and not any(header[:-1]):  # the levels of a pandas index
        return [k for k in others if not header[k]]
    found = [k for k in others if is_bracketed(first[k])]
    found = [k for k in found if k < min(values, default=len(header))] or found
    if len(found) > 1:
        raise SfsunError(
            f"{request.source} has several columns of outcomes: {listed([header[k] for k in found])}. "
            "Keep one, and only the rows of one experiment."
        )
    named = [k for k in others if names_outcomes(header[k]) or _FIRED.search(_normal(header[k]))]
    return found or (named if len(named) == 1 else [])


def _unmarked_outcome(header: Cells, first: Cells, others: list[int], values: list[int], request: Request) -> list[int]:
    """The columns before the values, or else those after them, without the row numbers."""
    before = [k for k in others if k < min(values, default=len(header))]
    after = others[len(before) :]
    has_index = bool(before) and _INDEX.fullmatch(_normal(header[before[0]])) is not None
    width = request.apparatus.width
    labels_are_digit_strings = len(header) == 2 and len(first[0]) == width > 1
    are_index_levels = len(before) > 1 and not any(header[k] for k in before)
    if has_index and not are_index_levels and not labels_are_digit_strings and (len(before) > 1 or len(after) == width):
        before = before[1:]
    outcome = before or after
    if all(header[k].isdecimal() and len(header[k]) < 9 for k in outcome):
        return sorted(outcome, key=lambda k: int(header[k]))
    return outcome


def _unnamed_values(header: Cells, first: Cells, spare: list[int], beside_modes: bool, request: Request) -> list[int]:
    """Columns of numbers under names that we do not know. Beside a column for each mode, they may be anything."""
    names = {k: _normal(header[k]) for k in spare if NUMBER.match(first[k])}
    unknown = [k for k, name in names.items() if not _ERRORS.search(name) and not _REMARKS.match(name)]
    if unknown and beside_modes and request.values is None:
        name = show(header[unknown[0]])
        raise SfsunError(
            f"{request.source} is ambiguous. Does the column {name} hold the results, or is each row one sample? "
            f'Give column={name} (--column), or values="samples" (--values).'
        )
    return unknown


def _only_values(header: Cells, rivals: list[int], request: Request) -> int | None:
    if len(rivals) < 2:
        return rivals[0] if rivals else None
    of_stated_kind = [k for k in rivals if request.values and kind_named(header[k]) == request.values]
    if len(of_stated_kind) == 1:
        return of_stated_kind[0]
    raise question_among([header[k] for k in rivals], "columns that could be the results", request)
