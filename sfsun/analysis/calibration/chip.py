"""What one and two photons show of a chip: the numbers to expect, with their derivatives in closed form.

With t = √efficiency · U, a photon in input i reaches output k in proportion to |t[k, i]|². Photons in the inputs i and
j reach the outputs k and l by two ways, a = t[k, i] t[l, j] and b = t[k, j] t[l, i], in proportion to

    |a|² + |b|² + 2 V Re(a b̄) + g₂ (|t[k, i] t[l, i]|² + |t[k, j] t[l, j]|²).

The last term is that of two photons from one emitter. Each setting has a rate of its own, so input losses drop out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfsun.analysis.likelihood import NORMAL, WORTH, Likelihood, Point, as_count, count_slope
from sfsun.analysis.parameters import VISIBILITY, Nuisance, Numbers, Parameter, Space, Unitary, Values
from sfsun.core.arguments import Array

_FAINT = 0.01  # of the mean power of an input; below it, a power's error no longer shrinks with it
_WIDEST = 20.0  # logarithm of a ratio of efficiencies or powers
_NOTHING = 1e-300


@dataclass(frozen=True, eq=False)
class Measured:
    """The inputs are numbered among those that were measured."""

    singles: Array  # [output, input]
    power_error: float | None  # relative; None if the singles are counts, and NaN until it is found
    places: Array  # [cell, (i, j, k, l)], with i < j and k ≤ l
    values: Array  # for each cell a count of coincidences, or the visibility of a dip
    errors: Array  # of the dips, which are the last cells
    g2: float

    @property
    def counted(self) -> int:
        """How many of the cells hold counts."""
        return len(self.values) - len(self.errors)

    @cached_property
    def setting(self) -> Array:
        """For each cell with counts, the number of its pair of inputs."""
        i, j = self.places[: self.counted, :2].T
        return np.unique(i * self.singles.shape[1] + j, return_inverse=True)[1]

    def of_inputs(self, is_kept: Array) -> Measured:
        cells = is_kept[self.places[:, 0]] & is_kept[self.places[:, 1]]
        places = np.hstack([(np.cumsum(is_kept) - 1)[self.places[cells, :2]], self.places[cells, 2:]])
        errors = self.errors[cells[self.counted :]]
        return Measured(self.singles[:, is_kept], self.power_error, places, self.values[cells], errors, self.g2)

    @property
    def power_errors(self) -> Array:
        assert self.power_error is not None
        return self.power_error * np.hypot(self.singles, _FAINT * self.singles.mean(axis=0))


class _Logarithms(Parameter):
    def __init__(self, name: str, start: Array) -> None:
        self._given = start
        super().__init__(name, np.zeros(len(start)), -_WIDEST, _WIDEST)

    def value(self, x: Array) -> Array:
        return self._given * np.exp(x)


class ChipModel:
    """The cells are the singles, output by output, then the `Measured.places`, and then the error of g₂.

    How much of g₂ shows in the coincidences depends on loss that is not known. So it has an error as large as itself.
    """

    def __init__(self, data: Measured, matrix: Array, efficiency: Array, visibility: float) -> None:
        self.data, self.unitary = data, Unitary(matrix)
        parameters = [
            self.unitary,
            _Logarithms("efficiency", efficiency),
            Numbers("visibility", np.array(visibility), VISIBILITY),
        ]
        if data.g2:
            parameters.append(Nuisance("g2", {"g2": np.array([data.g2])}))
            parameters[-1].lower[:] = -1 / Nuisance.unit
        if data.power_error is not None:
            shares, weights = efficiency[:, None] * np.abs(matrix) ** 2, data.power_errors**-2.0
            powers = (weights * shares * data.singles).sum(axis=0) / (weights * shares**2).sum(axis=0)
            parameters.append(_Logarithms("power", powers.clip(_FAINT * data.singles.sum(axis=0))))
        self.space = Space(parameters)
        self.spans = {parameter.name: span for parameter, span in self.space.spans.items()}

        outputs, inputs = data.singles.shape
        of_singles = (
            np.tile(np.arange(inputs), outputs) if data.power_error is None else np.full(data.singles.size, NORMAL)
        )
        self.run_of_cell = np.concatenate(
            [of_singles, inputs + data.setting, np.full(len(data.errors) + int(data.g2 > 0), NORMAL)]
        )
        self._is_counted = self.run_of_cell >= 0
        self._measured = np.concatenate([data.singles.ravel(), data.values, np.zeros(int(data.g2 > 0))])
        of_powers = np.zeros(0) if data.power_error is None else data.power_errors.ravel()
        self._errors = np.concatenate([of_powers, data.errors, np.ones(int(data.g2 > 0))])
        self._run = np.unique(self.run_of_cell[self._is_counted], return_inverse=True)[1]
        self._events = np.bincount(self._run, self._measured[self._is_counted])
        observed = np.where(self._is_counted, self._measured, WORTH)
        self.likelihood = Likelihood(self.space, observed, self._expected, None, self._jacobian, is_poisson=True)

    def _expected(self, values: Values) -> Array:
        numbers, counted = self._numbers(values), self._is_counted
        numbers[counted] *= (self._events / (np.bincount(self._run, numbers[counted]) + _NOTHING))[self._run]
        numbers[~counted] = as_count((numbers - self._measured)[~counted] / self._errors)
        return numbers

    def _jacobian(self, point: Point) -> Array:
        from scipy.sparse import csr_array

        numbers, slopes, counted = self._numbers(point.values), self._slopes(point), self._is_counted
        shape = len(self._events), len(self._run)
        in_run = csr_array((np.ones(shape[1]), (self._run, np.arange(shape[1]))), shape)
        totals, changes = (in_run @ numbers[counted] + _NOTHING)[self._run], (in_run @ slopes[counted])[self._run]
        shares = (slopes[counted] - changes * (numbers[counted] / totals)[:, None]) / totals[:, None]
        slopes[counted] = self._events[self._run, None] * shares
        z = (numbers - self._measured)[~counted] / self._errors
        slopes[~counted] *= (count_slope(z) / self._errors)[:, None]
        return slopes.T

    def _numbers(self, values: Values) -> Array:
        """What the model gives for each cell. Counts are right up to a factor for each run."""
        t, dips = transmission(values), slice(self.data.counted, None)
        pairs = _Pairs(t, self.data.places)
        apart, interference = pairs.apart(self._g2(values)), values["visibility"] * pairs.interference
        of_pairs = (apart + interference).clip(0) * pairs.share
        of_pairs[dips] = -interference[dips] / (apart[dips] + _NOTHING)
        return np.concatenate([(np.abs(t) ** 2 * values.get("power", 1)).ravel(), of_pairs, values.get("g2", [])])

    def _slopes(self, point: Point) -> Array:
        """[cell, coordinate]: the derivatives of `_numbers`."""
        values, spans, dips = point.values, self.spans, slice(self.data.counted, None)
        t, visibility, g2 = transmission(values), values["visibility"], self._g2(values)
        changes = self.transmission_changes(point)
        of_singles = (2 * (t.conj() * changes).real * values.get("power", 1)).reshape(len(changes), -1).T
        if "power" in values:
            of_singles[:, spans["power"]] = np.tile(np.eye(t.shape[1]), (len(t), 1)) * (
                np.abs(t) ** 2 * values["power"]
            ).reshape(-1, 1)

        # Each cell is some function of the two terms. These are its derivatives by them.
        pairs = _Pairs(t, self.data.places)
        apart, interference = pairs.apart(g2) + _NOTHING, visibility * pairs.interference
        by_apart, by_interference = pairs.share.copy(), pairs.share.copy()
        by_apart[dips], by_interference[dips] = interference[dips] / apart[dips] / apart[dips], -1 / apart[dips]
        of_pairs = pairs.changes(changes, by_apart, visibility * by_interference, g2)
        of_pairs[:, spans["visibility"]] = (VISIBILITY.unit * by_interference * pairs.interference)[:, None]
        of_g2 = np.zeros((int(self.data.g2 > 0), len(changes)))
        if self.data.g2:
            of_pairs[:, spans["g2"]] = (Nuisance.unit * self.data.g2 * by_apart * pairs.from_one_emitter)[:, None]
            of_g2[:, spans["g2"]] = Nuisance.unit
        return np.vstack([of_singles, of_pairs, of_g2])

    def transmission_changes(self, point: Point) -> Array:
        """[coordinate, output, input]: the derivatives of t."""
        t, roots = transmission(point.values), np.sqrt(point.values["efficiency"])[:, None]
        changes = np.zeros((self.space.size, *t.shape), np.complex128)
        changes[self.spans["matrix"]] = roots * self.unitary.derivatives(point.x[self.spans["matrix"]])
        changes[self.spans["efficiency"]] = np.eye(len(t))[:, :, None] * t / 2
        return changes

    def _g2(self, values: Values) -> float:
        return self.data.g2 * (1 + float(values["g2"][0])) if self.data.g2 else 0.0


def transmission(values: Values) -> Array:
    return np.sqrt(values["efficiency"])[:, None] * values["matrix"]


class _Pairs:
    """The terms of the formula, for each cell."""

    def __init__(self, t: Array, places: Array) -> None:
        i, j, k, l = places.T  # noqa: E741
        self._entries = np.ravel_multi_index(([k, l, k, l], [i, j, j, i]), t.shape)
        self._ki, self._lj, self._kj, self._li = t.ravel()[self._entries]
        self._a, self._b = self._ki * self._lj, self._kj * self._li
        self.share = np.where(k == l, 0.5, 1.0)  # with both photons in one output, the two ways are one outcome
        self.interference = 2 * (self._a * self._b.conj()).real
        self.from_one_emitter = np.abs(self._ki * self._li) ** 2 + np.abs(self._kj * self._lj) ** 2

    def apart(self, g2: float) -> Array:
        return np.abs(self._a) ** 2 + np.abs(self._b) ** 2 + g2 * self.from_one_emitter

    def changes(self, of_t: Array, by_apart: Array, by_interference: Array, g2: float) -> Array:
        """[cell, coordinate]: those of by_apart × apart + by_interference × interference, for these changes of t."""
        from scipy.sparse import csr_array

        by_a = (by_apart * self._a + by_interference * self._b).conj()
        by_b = (by_apart * self._b + by_interference * self._a).conj()
        own, beside = (
            np.array([self._ki, self._lj, self._kj, self._li]),
            np.array([self._li, self._kj, self._lj, self._ki]),
        )
        factors = np.array([by_a * self._lj, by_a * self._ki, by_b * self._li, by_b * self._kj])
        factors = 2 * (factors + g2 * by_apart * own.conj() * np.abs(beside) ** 2)
        flat, cells = of_t.reshape(len(of_t), -1).T, np.broadcast_to(np.arange(len(by_a)), factors.shape)
        by_entry = csr_array((factors.ravel(), (cells.ravel(), self._entries.ravel())), shape=(len(by_a), len(flat)))
        return np.asarray(by_entry.real @ flat.real - by_entry.imag @ flat.imag)
