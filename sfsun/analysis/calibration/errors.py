"""The errors of a fitted chip, from its Fisher information, and what its data leave open.

Two kinds of chip need care. At a real matrix, the counts depend on a phase only in second order, so the information
about it vanishes though it is well determined. The same holds for an entry that is 0.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sfsun.analysis.calibration.chip import ChipModel, transmission
from sfsun.analysis.calibration.start import nearest_unitary
from sfsun.analysis.likelihood import Point
from sfsun.analysis.parameters import VISIBILITY
from sfsun.core.arguments import Array

_TURN = 0.1  # radians, by which phases are moved off a real matrix
_OPEN = 0.5  # a standard error of so many units of the coordinates determines nothing
_LINEAR = 0.01  # and up to this one, the deviance is a parabola
_SHOWS = 0.02  # the part of a unit step in an open direction by which a number counts as moved
_RARE = 3.0  # events; an entry that expects fewer is as good as 0
_SOFTENING = 0.1  # events, added to those that a cell expects
_RISE = 4.0  # of the deviance, at two standard errors
_HALVINGS = 8


class Errors(NamedTuple):
    matrix: Array  # [independent error, output, input]: what one standard error of each does, with port phases matched
    efficiency: Array  # the same for the ratios to the best
    visibility: Array
    open_efficiencies: Array  # whether each is undetermined
    is_visibility_open: bool
    unrelated: Array  # [input, input]: whether the data leave open how their photons interfere

    def with_one_more(self, of_matrix: Array) -> "Errors":
        efficiency, visibility = (np.pad(each, ((0, 1), (0, 0))) for each in (self.efficiency, self.visibility))
        return self._replace(
            matrix=np.concatenate([self.matrix, [of_matrix]]), efficiency=efficiency, visibility=visibility
        )


def errors_at(model: ChipModel, best: Point, random: np.random.Generator) -> Errors:
    """`best` must be the model's own starting matrix, where port phases are straight lines in the coordinates."""
    spans, matrix, efficiency = model.spans, best.values["matrix"], best.values["efficiency"]
    turned = nearest_unitary(matrix * np.exp(1j * _TURN * random.normal(size=matrix.shape)))
    beside = ChipModel(model.data, turned, efficiency, min(float(best.values["visibility"]), 0.98))
    nearby = beside.likelihood.at(beside.space.start)
    curvatures, axes = np.linalg.eigh(typical := _information(beside, nearby))
    is_open = curvatures < 1 / _OPEN**2
    open_directions, others = axes[:, is_open].T, axes[:, ~is_open]

    curvatures, axes = np.linalg.eigh(others.T @ _information(model, best) @ others)
    directions, sizes = (others @ axes).T, 1 / np.sqrt(curvatures.clip(1))
    for k in np.flatnonzero(sizes > _LINEAR):
        at_least = min(sizes[k], 1 / math.sqrt(directions[k] @ typical @ directions[k]))
        sizes[k] = max(at_least, *(_distance(best, side * directions[k]) / math.sqrt(_RISE) for side in (1, -1)))
    deviations = sizes[:, None] * directions

    def of_ratios(steps: Array) -> Array:
        logarithms = steps[:, spans["efficiency"]]
        return logarithms - logarithms[:, [efficiency.argmax()]]

    of_matrix = np.tensordot(deviations[:, spans["matrix"]], model.unitary.derivatives(model.unitary.start), 1)
    of_t, t = np.tensordot(open_directions, beside.transmission_changes(nearby), 1), transmission(nearby.values)
    unrelated = np.zeros((matrix.shape[1],) * 2, bool)
    for i, j in itertools.combinations(range(len(unrelated)), 2):
        unseen = _without_ports(t[:, [i, j]], of_t[:, :, [i, j]], with_input_loss=True)
        unrelated[i, j] = unrelated[j, i] = np.linalg.norm(unseen) > _SHOWS * np.linalg.norm(t[:, [i, j]])
    is_open = np.linalg.norm(of_ratios(open_directions), axis=0) > 5 * _SHOWS
    is_open[efficiency.argmax()] = is_open.any()  # it is then not known to be the best
    return Errors(
        matrix=_without_ports(matrix, of_matrix),
        efficiency=of_ratios(deviations) * efficiency / efficiency.max(),
        visibility=VISIBILITY.unit * deviations[:, spans["visibility"]],
        open_efficiencies=is_open,
        is_visibility_open=bool(np.linalg.norm(open_directions[:, spans["visibility"]]) > _SHOWS),
        unrelated=unrelated,
    )


def _information(model: ChipModel, point: Point) -> Array:
    """Fisher's, and for each entry that is as good as 0 the curvature of the N |t|² events that it would give."""
    jacobian, data, t = point.jacobian(), model.data, transmission(point.values)
    information = jacobian / (point.expected + _SOFTENING) @ jacobian.T
    totals = data.singles.sum(axis=0)
    events = np.broadcast_to(totals, t.shape) if data.power_error is None else totals / data.power_errors
    per_square = events / (np.abs(t) ** 2).sum(axis=0)
    is_rare = per_square * np.abs(t) ** 2 < _RARE
    changes = model.transmission_changes(point)[:, is_rare] * np.sqrt(2 * per_square[is_rare])
    return information + (changes @ changes.conj().T).real


def _distance(best: Point, direction: Array) -> float:
    """How far one can go before the deviance has risen by `_RISE`. A bound ends the way."""
    space = best.likelihood.space
    inside, outside = _LINEAR / 10, 1.0
    for _ in range(_HALVINGS):
        middle = math.sqrt(inside * outside)
        x = best.x + middle * direction
        is_within = np.abs(x - x.clip(space.lower, space.upper)).max() < middle / 2
        is_likely = is_within and best.likelihood.at(x).deviance < best.deviance + _RISE
        inside, outside = (middle, outside) if is_likely else (inside, middle)
    return outside


def _without_ports(matrix: Array, changes: Array, *, with_input_loss: bool = False) -> Array:
    """The part of each change that no phases on the inputs and outputs can undo."""
    outputs, inputs = matrix.shape
    of_rows, of_columns = np.eye(outputs)[:, :, None] * matrix, np.eye(inputs)[:, None] * matrix
    ports = np.concatenate([1j * of_rows, 1j * of_columns, *([of_columns] if with_input_loss else [])])
    basis, flat = (np.ascontiguousarray(each).reshape(len(each), -1).view(float) for each in (ports, changes))
    shares = np.linalg.lstsq(basis.T, flat.T, rcond=1e-9)[0].T
    return changes - np.tensordot(shares, ports, 1)
