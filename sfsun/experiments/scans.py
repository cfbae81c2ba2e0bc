"""Computes an experiment at one point after another, and gathers the results in a `Scan` or a `Landscape`."""

import inspect
import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms.plan import TOTAL, Parts
from sfsun.algorithms.sector_weights import truncation
from sfsun.algorithms.setup import NeverKept, Setup
from sfsun.algorithms.stacks.stacked import NO_GRAM, Fault, Stacked, as_stack
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, Unchecked, show
from sfsun.core.cluster import Client, on_cluster
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.detectors import MAX_COUNT
from sfsun.detection.outcomes import as_tuples
from sfsun.experiments.blueprint import Blueprint
from sfsun.irreps.partitions import Depth, checked_depth
from sfsun.results.scan import Landscape, Scan, grid

_ENTRY_BYTES = 24  # a number at its point, in the table, and on its way there or in the sum over sectors
_UNLISTED: Counts = (-2,)  # the key of what lies in sectors of more photons than are listed
_FEWEST_STACKED = 64  # points; fewer take less time than to write a tape
_MOST_STACKED, _STACK_ENTRIES = 4096, 2**20  # points at a time, and the numbers that they hold
_POINT_SECONDS = 5e-5  # the Python around one call of a setup
_POINT_BYTES = 1000  # the Python objects that hold one point's numbers


class Request(NamedTuple):
    """An experiment, and the keywords of `scan` as they were given."""

    blueprint: Blueprint
    photons: Callable[..., Unchecked] | None
    circuit: Callable[..., Unchecked] | None
    outcomes: Sequence[Sequence[int]] | None
    by_sector: bool
    depth: int | None
    max_photons: int | None
    client: Client | None


class _Point(NamedTuple):
    outcomes: Array
    parts: Parts
    left_out: float = 0.0
    omitted: float = 0.0
    refusal: NeverKept | None = None  # then it has no numbers


def along(values: ArrayLike, request: Request) -> Scan:
    points = arguments.real_array("values", values)
    if points.ndim != 1 or not len(points):
        hint = " For two parameters, call landscape(x, y, ...)." if points.ndim == 2 else ""
        raise SfsunError(f"values must be a list of one or more numbers, got {show(values)}.{hint}")
    _require_functions(request, "scan", ("value",))
    return _run(points, request)


def over(x: ArrayLike, y: ArrayLike, request: Request) -> Landscape:
    across, up = _axis("x", x), _axis("y", y)
    _require_functions(request, "landscape", ("x", "y"))
    Cost(seconds=0, memory=_POINT_BYTES * len(across) * len(up)).require(
        f"A landscape of {len(across):,} × {len(up):,} points", "Take fewer values of x and y."
    )
    return Landscape(across, up, _run(grid(across, up), request))


def _axis(name: str, values: ArrayLike) -> Array:
    axis = arguments.real_array(name, values)
    if axis.ndim != 1 or len(axis) < 2 or len(np.unique(axis)) < len(axis):
        raise SfsunError(
            f"{name} must be a list of two or more different numbers, as from numpy.linspace; got {show(values)}."
        )
    return axis


def _require_functions(request: Request, method: str, parameters: tuple[str, ...]) -> None:
    given = {
        name: each for name, each in (("photons", request.photons), ("circuit", request.circuit)) if each is not None
    }
    source = " and ".join(parameters)
    if not given or not all(map(callable, given.values())):
        raise SfsunError(
            f"{method} needs photons= or circuit= (or both): a function from the {source} to the photons or circuit."
        )
    for name, function in given.items():
        if not _takes(function, len(parameters)):
            raise SfsunError(
                f"{method} calls {name}= with the {source}, which {show(function)} does not take. Give one such as "
                f"lambda {', '.join(parameters)}: ..."
            )


def _takes(function: Callable[..., object], count: int) -> bool:
    try:
        inspect.signature(function, follow_wrapped=False).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # some built-in functions do not tell
        pass
    return True


def _run(values: Array, request: Request) -> Scan:
    """`values` has a number, or a row of numbers, for each point."""
    outcomes = None if request.outcomes is None else checked_outcomes(request.outcomes, request.blueprint.setup)
    by_sector, depth = arguments.flag("by_sector", request.by_sector), checked_depth(request.depth)
    if depth is not None and not by_sector:
        raise SfsunError(f"depth={depth} chooses sectors, and by_sector=False asks for none. Drop one of the two.")

    if request.max_photons is not None and outcomes and not by_sector:
        raise SfsunError("max_photons ends a list of outcomes or of sectors, and this scan has neither. Drop it.")

    coordinates = values.reshape(len(values), -1).tolist()
    setups = (_setup_at(point, request) for point in coordinates)
    points: Iterator[_Point]
    if request.client is not None:
        points = on_cluster(request.client, _point, ((setup, outcomes, by_sector, depth) for setup in setups))
    elif depth is None and len(values) >= _FEWEST_STACKED:
        points = _Stacks(outcomes, by_sector).points(setups, len(values))
    else:
        points = (_point(setup, outcomes, by_sector, depth) for setup in setups)
    every = _collected(track(points, "Scan", len(values)), len(values))

    listed, parts = _gathered(every, outcomes)
    total = sum(parts.values(), np.zeros((len(values), len(listed))))
    parts.pop(_UNLISTED, None)
    left_out, omitted = np.array([point.left_out for point in every]), max(point.omitted for point in every)
    detectors = request.blueprint.setup.detectors.groups[: request.blueprint.setup.detectors.shown]
    return Scan(values, listed, total, parts if by_sector else {}, detectors, depth, left_out, omitted)


def checked_outcomes(outcomes: Sequence[Sequence[int]], setup: Setup) -> list[Counts]:
    listed = arguments.sequence("outcomes", outcomes, "outcomes")
    if not listed:
        raise SfsunError("outcomes is empty. List some, or leave it out to get them all.")
    checked = [arguments.untagged("Each of outcomes", outcome, MAX_COUNT) for outcome in listed]
    for outcome in checked:
        if len(outcome) != setup.detectors.shown:
            raise SfsunError(
                f"Each of outcomes needs a count for each of the {setup.detectors.shown} detectors, got {outcome}."
            )
        setup.detectors.at(outcome)  # refuses more than a detector can show
    return checked


def _setup_at(point: list[float], request: Request) -> Setup:
    circuit = None if request.circuit is None else _returned("circuit", "a circuit", request.circuit(*point))
    photons = None if request.photons is None else _returned("photons", "a Photons", request.photons(*point))
    return request.blueprint.scanned(circuit, photons).setup.up_to(request.max_photons)


def _returned(name: str, kind: str, value: Unchecked) -> Unchecked:
    if value is None:
        raise SfsunError(f"What the function {name}= returns must be {kind}, but it returned None.")
    return value


def _point(setup: Setup, outcomes: list[Counts] | None, by_sector: bool, depth: Depth) -> _Point:
    try:
        return _kept_point(setup, outcomes, by_sector, depth)
    except NeverKept as refusal:
        kept = None if setup.light.gaussian else truncation(setup.light, depth)
        return _Point(np.zeros((0, setup.detectors.shown)), {}, kept.left_out if kept else 0.0, refusal=refusal)


def _kept_point(setup: Setup, outcomes: list[Counts] | None, by_sector: bool, depth: Depth) -> _Point:
    if outcomes is None and by_sector:
        found = setup.decompose(depth=depth)
        parts = {name: part.probabilities for name, part in found.items()}
        if found.omitted:
            parts[_UNLISTED] = found._summed.probabilities - sum(parts.values())
        return _Point(found._summed._outcomes.counts, parts, found.left_out, found._summed.omitted)
    if outcomes is None:
        total, success = setup.conditional()
        return _Point(total.response.outcomes().counts, total.parts, omitted=setup.omitted(total, success))
    listed = np.array(outcomes, np.int64)
    if by_sector:
        rows = [setup.sectors(outcome, depth=depth) for outcome in outcomes]
        parts = {name: np.array([row.get(name, 0.0) for row in rows]) for name in dict.fromkeys(itertools.chain(*rows))}
        omitted = np.array([row.omitted for row in rows])
        return _Point(listed, parts | {_UNLISTED: omitted}, rows[0].left_out, omitted.sum())
    return _Point(listed, {TOTAL: np.array([setup.probability(outcome) for outcome in outcomes])})


class _Stacks:
    """Points that differ only in their matrices and Gram matrices go through one tape, where that is quicker."""

    def __init__(self, outcomes: list[Counts] | None, by_sector: bool) -> None:
        self._outcomes, self._by_sector = outcomes, by_sector
        self._tapes: dict[Hashable, tuple[Stacked, float] | None] = {}  # each with what its list omits

    def points(self, setups: Iterator[Setup], count: int) -> Iterator[_Point]:
        """The first comes by itself, so that a scan that is too large is refused at once."""
        first = next(setups)
        yield (point := self._alone(first))
        entries = first.circuit.size + first.light.photon_numbers[-1] ** 2 + len(point.outcomes) * len(point.parts)
        size = min(max(_STACK_ENTRIES // entries, 1), _MOST_STACKED)
        while batch := list(itertools.islice(setups, size)):
            alike = defaultdict(list)
            for k, setup in enumerate(batch):
                alike[self._key(setup, first)].append(k)
            found: dict[int, _Point | None] = {}
            for key, members in alike.items():
                if key is not None and len(members) >= min(_FEWEST_STACKED, size) / 2:
                    found |= dict(zip(members, self._together(key, [batch[k] for k in members], first, count)))
            yield from (found.get(k) or self._alone(setup) for k, setup in enumerate(batch))

    def _alone(self, setup: Setup) -> _Point:
        return _point(setup, self._outcomes, self._by_sector, None)

    def _key(self, setup: Setup, first: Setup) -> Hashable | None:
        """All that a tape depends on. The outcomes of a list depend on whether photons are lost."""
        if setup.light.gaussian or (setup.detectors.asks_a_function and setup.detectors is not first.detectors):
            return None
        detectors = None if setup.detectors is first.detectors else setup.detectors
        has_loss = None if self._outcomes else setup.job(method="auto").counting.space.has_loss
        if setup.light is first.light:
            return detectors, has_loss
        gram = _gram(setup)
        return detectors, has_loss, len(gram), setup.light.key(with_states=not len(gram))

    def _together(self, key: Hashable, setups: list[Setup], first: Setup, count: int) -> Sequence[_Point | None]:
        """None for a point whose result is rare or has no digits, and so needs a second look."""
        grams = [NO_GRAM if setup.light is first.light else _gram(setup) for setup in setups]
        if key not in self._tapes:
            self._tapes[key] = self._tape(setups[0], len(grams[0]), count)
        if (tape := self._tapes[key]) is None:
            return []
        stacked, omitted = tape
        names = stacked.sectors or [TOTAL]
        out = np.empty((len(setups), len(names), len(stacked.outcomes)))
        matrices = as_stack([setup.matrix for setup in setups])
        faults = stacked.run(matrices, as_stack(grams), out.reshape(len(out), -1)).tolist()
        return [
            _Point(stacked.outcomes, dict(zip(names, rows)), omitted=omitted) if fault == Fault.NONE else None
            for rows, fault in zip(out, faults)
        ]

    def _tape(self, setup: Setup, gram_size: int, count: int) -> tuple[Stacked, float] | None:
        method, chosen = "auto" if self._by_sector else None, self._outcomes
        plan = setup.job(setup.detectors.at(chosen[0]) if chosen else None, method).plan()
        alone = count * len(chosen or [()]) * (plan.cost.seconds + _POINT_SECONDS)
        # How many dark counts must be listed under a rule depends on each point's numbers.
        is_open = plan.response.omitted and callable(setup.detectors.postselect)
        if not plan.fits or (not chosen and (is_open or plan.response.most_outcomes > _STACK_ENTRIES)):
            return None
        outcomes = np.array(chosen, np.int64) if chosen else plan.response.outcomes().counts
        options = {"by_sector": self._by_sector, "each_outcome": bool(chosen)}
        stacked = Stacked(replace(setup, efficiency=1.0), outcomes, gram_size=gram_size, **options)
        together = stacked.cost + Cost(count * stacked.seconds, 0)
        is_quicker = together.holding(together.memory).fits and together.seconds < alone
        return (stacked, 0.0 if chosen else plan.response.omitted) if is_quicker else None


def _gram(setup: Setup) -> Array:
    """That of its photons, or of its inputs if that says as much. It has no rows where a tape cannot take one."""
    emitters = setup.light.emitters
    if emitters is None or not emitters.second_is_alone or (state := emitters.nominal).gram is None:
        return NO_GRAM
    is_by_input = state.photons > len(state.occupations) == len(state.groups.counts)
    return state.groups.gram if is_by_input else state.gram


def _collected(points: Iterator[_Point], count: int) -> list[_Point]:
    """The first point that keeps any event tells whether they all fit."""
    every = []
    for point in points:
        every.append(point)
        if point.refusal is None:
            entries = count * len(point.outcomes) * (len(point.parts) + point.outcomes.shape[-1])
            Cost(seconds=0, memory=_ENTRY_BYTES * entries + _POINT_BYTES * count).require(
                f"A scan of {count:,} points", "Take fewer points, or choose a few outcomes with outcomes=[...]."
            )
            return [*every, *points]
    raise SfsunError(str(every[0].refusal))


def _gathered(every: list[_Point], chosen: list[Counts] | None) -> tuple[Array, Parts]:
    """Unless they were `chosen`, points may list different outcomes (a loss scan starts lossless): take the union."""
    alike = defaultdict(list)  # points with one plan share their array of outcomes, and have the same sectors
    for row, point in enumerate(every):
        alike[None if chosen else id(point.outcomes), tuple(point.parts)].append(row)
    places: dict[Counts, int] = {}

    def columns_of(point: _Point) -> Sequence[int]:
        if chosen:
            return range(len(chosen))
        return [places.setdefault(outcome, len(places)) for outcome in as_tuples(point.outcomes)]

    columns = [columns_of(every[rows[0]]) for rows in alike.values()]
    listed = chosen or list(places)
    tables: Parts = defaultdict(lambda: np.zeros((len(every), len(listed))))
    for rows, where in zip(alike.values(), columns):
        for name in every[rows[0]].parts:
            tables[name][np.ix_(rows, where)] = [every[row].parts[name] for row in rows]
    for table in tables.values():
        table[[point.refusal is not None for point in every]] = np.nan
    return np.array(listed, np.int64), dict(tables)
