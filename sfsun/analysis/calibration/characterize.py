"""`characterize`: the matrix of a chip and its relative efficiencies, from one photon at a time and from pairs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sfsun.analysis import optimiser
from sfsun.analysis.calibration.chip import ChipModel, Measured, transmission
from sfsun.analysis.calibration.data import Pairs, measured
from sfsun.analysis.calibration.errors import errors_at
from sfsun.analysis.calibration.start import (
    Start,
    difference,
    matched_either_way,
    nearest_real,
    nearest_unitary,
    starts,
)
from sfsun.analysis.fitting.study import in_words, seeded, verdict_on_counts
from sfsun.analysis.likelihood import WORTH, Point
from sfsun.circuits.load import CircuitLike, transfer_matrix
from sfsun.core import arguments
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.files.text import FilePath
from sfsun.results.calibration import Calibration

_FIRST_STARTS = 4
_MORE_SEARCHES = 6  # of two starts each, if none of the first fits
_MOST_STEPS = 60
_TOLERANCE = 1e-4  # in the deviance
_SETTLED = 1e-4  # a search ends with a step that gains less than this share of the deviance
_HOPELESS = 4.0  # standard deviations of the deviance above its mean
_FEWEST_FREEDOMS = 2
_AS_LIKELY = 10.0  # another maximum whose deviance is less than this higher cannot be ruled out
_APART = 0.15  # if it differs more, its phases are undetermined; if less, it widens the errors
_FAR_FROM_REAL = 0.5
_NEARLY_REAL = 3.0  # times the deviance that a real matrix may lose by chance
_PRODUCTS_PER_SECOND = 1e10
_JACOBIAN_BYTES = 80  # for each cell and coordinate
_FIRST_POWER_ERROR, _MOST_POWER_ERROR = 0.02, 0.2
_POWER_ROUNDS = 5
_FEWEST_SPARE_POWERS = 8  # beyond those that the fit uses up; they give their own error to a quarter of itself
_ADVICE = (
    "Check that rows are outputs, and that each pair lists all its coincidences. Dark counts, g2 and loss that differs "
    "between paths inside the chip also show here."
)


def characterize(
    singles: ArrayLike | FilePath,
    pairs: Pairs | None = None,
    *,
    visibilities: ArrayLike | FilePath | None = None,
    design: CircuitLike | None = None,
    g2: float = 0.0,
    power_error: float | None = None,
    significance: float = 0.01,
    outcomes: str | None = None,
    first_detector: int | None = None,
    column: str | None = None,
    decimal: str | None = None,
) -> Calibration:
    """The likeliest unitary matrix, ratios of efficiencies and visibility of the pairs, with their covariance.

    Args:
        singles: Counts or powers, of shape (outputs, inputs), or their file. Each column is one run of any length, with
            light in one input. An input that was not measured has a column of zeros.
        pairs: {(input, input): the counts of two photons in those}, in any form that `validate` takes. Or one table of
            all, whose column "inputs" names the pair. Any pairs will do.
        visibilities: Dips, in place of pairs or beside them: rows of two inputs, two outputs, a visibility and its
            standard error. The visibility is 1 − (coincidences at zero delay) / (those far from it).
        design: The circuit that was meant. It is one more start, and the result takes its port phases.
        g2: That of the emitters of the pairs.
        power_error: The relative standard error of singles that are powers. By default whole numbers are counts, and
            the error of any others is found from their scatter.
        significance: The model is rejected, and its errors withheld, if the p-value of its fit is below this.
        outcomes, first_detector, column, decimal: How to read the pairs, as for `read_results`.

    Returns:
        A `Calibration`, which `Experiment` takes in place of a circuit.

    >>> singles = [[5000, 5000], [4000, 4000]]
    >>> chip = characterize(singles, {(0, 1): {(2, 0): 4750, (1, 1): 400, (0, 2): 3040}})
    >>> chip.efficiency.round(2), (abs(chip.matrix) ** 2).round(2)[0], round(chip.visibility, 2)
    (array([1. , 0.8]), array([0.5, 0.5]), 0.9)
    """
    significance = arguments.real("significance", significance, 0, 1)
    reading = {"outcomes": outcomes, "first_detector": first_detector, "column": column, "decimal": decimal}
    data, is_measured, notes = measured(
        singles, pairs, visibilities, arguments.real("g2", g2, 0, 0.5), power_error, reading
    )
    intended = None if design is None else _checked_design(design, len(data.singles), is_measured)
    _require_room(data)

    found = _fitted(data, intended, is_measured, significance, notes)
    if np.isnan(found.visibility_error) and (apart := _are_unconnected(data)).any():
        # With phases that only unitarity settles, it may be the search that failed.
        is_kept = ~apart[apart.sum(axis=0).argmin()]
        is_measured[is_measured] = is_kept
        notes.append(
            f"No matrix was found that fits all inputs, so only {np.flatnonzero(is_measured).tolist()} were used."
        )
        intended = None if intended is None else intended[:, is_kept]
        found = _fitted(data.of_inputs(is_kept), intended, is_measured, significance, notes)
    return found


def _fitted(
    data: Measured, intended: Array | None, is_measured: Array, significance: float, given_notes: list[str]
) -> Calibration:
    notes, finds_power_error = list(given_notes), data.power_error is not None and math.isnan(data.power_error)
    data = replace(data, power_error=_FIRST_POWER_ERROR) if finds_power_error else data
    best, *others = _maxima(data, intended)
    if finds_power_error:
        data, best = _with_power_error(data, best)
        others = [_descended(data, _start_at(other)) for other in others]
        notes.append(
            f"The singles were taken as powers, and their scatter gives each an error of {data.power_error:.2%}."
        )

    best = optimiser.descend(best, tolerance=_TOLERANCE, most_steps=_MOST_STEPS).point
    others = [other for other in others if other.deviance < best.deviance + _AS_LIKELY]
    real, excess = _real_rival(data, best)
    if excess < 1:
        best, others = real, [best, *others]
        notes.append("A real matrix fits as well as any, so that is given. Its errors allow for small imaginary parts.")
    else:
        others += [real] if excess < _NEARLY_REAL else []
        if intended is None:
            notes.append("Counts cannot tell the matrix from its conjugate, which matters only with a complex gram.")

    start = _start_at(best)
    model = ChipModel(data, _with_port_phases(start.matrix, intended), start.efficiency, start.visibility)
    x = model.space.start.copy()
    if data.g2:
        x[model.spans["g2"]] = best.x[model.spans["g2"]]
    best = model.likelihood.at(x)
    return _calibration(model, best, others, is_measured, significance, notes)


# The search.


def _maxima(data: Measured, intended: Array | None) -> list[Point]:
    """The best first."""
    first, random = starts(data, _FIRST_STARTS), seeded()
    first += [] if intended is None else [first[0]._replace(matrix=intended)]
    found = [_descended(data, start, random) for start in track(first, "Search", len(first))]
    likelihood = found[0].likelihood
    freedoms = max(int(np.count_nonzero(likelihood.observed)) - likelihood.space.size, _FEWEST_FREEDOMS)
    for _ in track(range(_MORE_SEARCHES), "Search", _MORE_SEARCHES):
        if min(point.deviance for point in found) < freedoms + _HOPELESS * math.sqrt(2 * freedoms):
            break
        found += [_descended(data, start, random) for start in starts(data, 2, random)]
    return sorted(found, key=lambda point: point.deviance)


def _descended(data: Measured, start: Start, random: np.random.Generator | None = None) -> Point:
    """With `random` it begins beside the start, since a real matrix or an entry of 0 has no slope to leave it by."""
    model = ChipModel(data, *start)
    x = model.space.start.copy()
    if random is not None:
        x[model.spans["matrix"]] = model.unitary.drawn(random) / 5
    return optimiser.descend(model.likelihood.at(x), share=_SETTLED, most_steps=_MOST_STEPS).point


def _real_rival(data: Measured, best: Point) -> tuple[Point, float]:
    """The likeliest real matrix nearby, and its loss in deviance as a share of what chance could cause.

    Counts depend on small imaginary parts only by their squares, so a fit gives a real chip some of the order N^(−1/4).
    """
    outputs, inputs = data.singles.shape
    imaginary = (outputs - 1) * (inputs - 1) - inputs * (inputs - 1) // 2  # parameters that no port phase undoes
    start = _start_at(best)
    matrix = nearest_real(start.matrix)
    if not imaginary or difference(matrix, start.matrix).max() > _FAR_FROM_REAL:
        return best, math.inf
    real = _descended(data, start._replace(matrix=matrix))
    return real, (real.deviance - best.deviance) / (imaginary + _HOPELESS * math.sqrt(2 * imaginary))


def _start_at(point: Point) -> Start:
    efficiency = point.values["efficiency"]
    return Start(point.values["matrix"], efficiency / efficiency.max(), float(point.values["visibility"]))


def _with_power_error(data: Measured, best: Point) -> tuple[Measured, Point]:
    """The error at which the powers' χ² is the number of them that the fit leaves spare.

    The smaller their error, the more the fit follows them. So it is lowered only while enough are left to judge by.
    """
    if (spare := _spare_powers(data, best)) < _FEWEST_SPARE_POWERS:
        raise SfsunError(
            "singles holds powers, and too few to find their error from their scatter. Give their relative error, as "
            "in power_error=0.01 (--power-error)."
        )
    for _ in range(_POWER_ROUNDS):
        assert data.power_error is not None
        chi_square = ((best.expected[: data.singles.size] - WORTH) ** 2).sum() / WORTH
        other = replace(data, power_error=data.power_error * max(math.sqrt(chi_square / spare), 1 / 2))
        refitted = _descended(other, _start_at(best))
        if (spare := _spare_powers(other, refitted)) < _FEWEST_SPARE_POWERS:
            break
        data, best = other, refitted
    if (error := data.power_error or 0) > _MOST_POWER_ERROR:
        raise SfsunError(
            f"singles holds powers that scatter by {error:.0%} around the best matrix. Check that rows are outputs."
        )
    return data, best


def _spare_powers(data: Measured, best: Point) -> float:
    """Their number, less the sum of their leverages."""
    scaled = best.jacobian() / np.sqrt(best.expected + 1)
    own = scaled[:, : data.singles.size]
    return data.singles.size - float(np.trace(np.linalg.solve(scaled @ scaled.T + np.eye(len(scaled)), own @ own.T)))


def _require_room(data: Measured) -> None:
    (outputs, inputs), cells = data.singles.shape, data.singles.size + len(data.values)
    coordinates = 2 * outputs * inputs - inputs**2 + outputs
    products = 2 * _FIRST_STARTS * optimiser.TYPICAL_STEPS * coordinates**2 * (cells + 10 * coordinates)
    Cost.of(products, _PRODUCTS_PER_SECOND, _JACOBIAN_BYTES * coordinates * (cells + 2 * data.singles.size)).require(
        f"Fitting a chip of {outputs} outputs and {inputs} inputs to {cells:,} numbers", "Give fewer pairs or inputs."
    )


# Port phases, which no count shows.


def _checked_design(design: CircuitLike, outputs: int, is_measured: Array) -> Array:
    matrix = transfer_matrix(design, nearest=True)
    if matrix.shape != (outputs, len(is_measured)):
        raise SfsunError(f"design must have the shape {(outputs, len(is_measured))} of singles, got {matrix.shape}.")
    return nearest_unitary(matrix[:, is_measured].astype(np.complex128))


def _with_port_phases(matrix: Array, intended: Array | None) -> Array:
    """As near as can be to the design. Without one, the first row and column are real, and the next phase positive."""
    if intended is not None:
        return matched_either_way(matrix, intended)
    matrix = matrix * np.exp(-1j * np.angle(matrix[:, :1]))
    matrix = matrix * np.exp(-1j * np.angle(matrix[:1]))
    return matrix.conj() if matrix.shape[1] > 1 and matrix[1, 1].imag < 0 else matrix


# The report.


def _calibration(
    model: ChipModel, best: Point, others: Sequence[Point], is_measured: Array, significance: float, notes: list[str]
) -> Calibration:
    data, inputs = model.data, np.flatnonzero(is_measured)
    errors, matrix = errors_at(model, best, seeded()), best.values["matrix"]
    rank, unrelated = len(errors.matrix), errors.unrelated | _are_unconnected(data)
    shifts = [np.zeros(matrix.shape)]
    for other in others:
        apart = _difference(transmission(other.values), transmission(best.values)) > _APART
        unrelated |= apart
        if not (unrelated.any() or errors.open_efficiencies.any()):
            shifts.append(matched_either_way(other.values["matrix"], matrix) - matrix)
    errors = errors.with_one_more(max(shifts, key=lambda shift: float(np.linalg.norm(shift))))
    matrix_error = np.linalg.norm(errors.matrix, axis=0)

    events = int(data.values[: data.counted].sum() + (data.singles.sum() if data.power_error is None else 0))
    amounts = {
        "events": events,
        "powers": 0 if data.power_error is None else data.singles.size,
        "dips": len(data.errors),
    }
    subject = "the " + in_words([f"{count:,} {what}" for what, count in amounts.items() if count])
    worth = int(best.likelihood.observed.sum())
    verdict = verdict_on_counts(
        best, model.run_of_cell, rank, significance, subject=subject, events=worth, advice=_ADVICE
    )

    def reported(sizes: ArrayLike, is_open: ArrayLike) -> Array:
        return np.where(verdict.is_rejected, math.nan, np.where(is_open, math.inf, sizes))

    def widened(columns: Array, fill: float) -> Array:
        whole = np.full((*columns.shape[:-1], len(is_measured)), fill, columns.dtype)
        whole[..., inputs] = columns
        return whole

    has_no_error = ~_related_inputs(unrelated) | errors.open_efficiencies.any()
    of_matrix = widened(errors.matrix, 0).reshape(len(errors.matrix), -1)
    open_pairs = [(int(inputs[i]), int(inputs[j])) for i, j in zip(*np.nonzero(np.triu(unrelated)))]
    undetermined = [
        *(f"input {k}" for k in np.flatnonzero(~is_measured)),
        *(f"efficiency[{k}]" for k in np.flatnonzero(errors.open_efficiencies)),
        *(f"the phases of pair ({i},{j})" for i, j in open_pairs),
        *(["visibility"] if errors.is_visibility_open else []),
    ]
    efficiency, expected = best.values["efficiency"], best.expected
    return Calibration(
        ok=verdict.ok,
        diagnosis=verdict.text.replace("intervals", "errors"),
        p_value=verdict.p_value,
        matrix=widened(matrix, math.nan),
        efficiency=efficiency / efficiency.max(),
        visibility=float(best.values["visibility"]),
        matrix_error=widened(reported(matrix_error, has_no_error), math.inf),
        efficiency_error=reported(np.linalg.norm(errors.efficiency, axis=0), errors.open_efficiencies),
        visibility_error=float(reported(np.linalg.norm(errors.visibility), errors.is_visibility_open)),
        undetermined=("port phases", "conjugation", *undetermined),
        notes=(*_on_what_is_open(undetermined, bool(errors.open_efficiencies.any())), *notes),
        residuals=2 * (np.sqrt(best.likelihood.observed + 3 / 8) - np.sqrt(expected + 1 / 8)),  # Anscombe's
        _deviations=np.hstack([of_matrix.real, of_matrix.imag, errors.efficiency, errors.visibility]),
        _unrelated=widened(widened(unrelated, False).T, False),
    )


def _difference(first: Array, second: Array) -> Array:
    """Of two transmissions, whatever their inputs lose."""
    return difference(first / np.linalg.norm(first, axis=0), second / np.linalg.norm(second, axis=0))


def _are_unconnected(data: Measured) -> Array:
    """[input, input]: no chain of measured pairs joins them.

    Unitarity alone leaves several choices, hard to find all.
    """
    from scipy.sparse.csgraph import connected_components

    links = np.zeros((data.singles.shape[1],) * 2, bool)
    links[data.places[:, 0], data.places[:, 1]] = True
    groups = connected_components(links, directed=False)[1]
    return np.not_equal.outer(groups, groups)


def _related_inputs(unrelated: Array) -> Array:
    """A large set of inputs among which all is determined. One input by itself has no phases to speak of."""
    is_kept = np.ones(len(unrelated), bool)
    while (open_pairs := (unrelated & np.outer(is_kept, is_kept)).sum(axis=0)).any():
        is_kept[len(open_pairs) - 1 - open_pairs[::-1].argmax()] = False
    return is_kept


def _on_what_is_open(undetermined: list[str], lacks_efficiencies: bool) -> Iterator[str]:
    if undetermined:
        yield f"These data do not determine {in_words(undetermined)}."
    if lacks_efficiencies:
        yield "So they give only √efficiency × matrix. That is enough for events that lose no photon."
