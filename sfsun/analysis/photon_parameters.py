"""The parameters that say how photons differ one by one: the Gram matrix, and delays with their bandwidth."""

import cmath
import itertools
import math
from collections.abc import Mapping

import numpy as np

from sfsun.analysis.parameters import Entry, Parameter, Quantity, Values, _modulus, indexed
from sfsun.core.arguments import Array

_VECTOR_LENGTH = 2.0  # in coordinates, so that a step of 1 turns a photon's state by about half a radian
_REGULAR = 1e-9  # added to the diagonal, so that a singular matrix has a Cholesky factor

# In coherence times, 1 / bandwidth.
_DELAY_UNIT = 0.5
_OVERLAPPING = 2.5  # photons further apart have a visibility under 0.002
_APART = 8.0  # and here, one under 1e-27

_BANDWIDTH_UNIT = 0.5  # of the starting value
_BANDWIDTH_FACTOR = 3.0  # starting points are drawn within this factor of it
_BANDWIDTH_REACH = 30.0


class Gram(Parameter):
    """S = L L†, where the rows of the triangular L are unit vectors. So S is physical for all coordinates.

    A phase on each photon's state changes no probability. That gauge is fixed by a real first column of L.
    """

    convention = "gauge"
    reflection = "conjugation"

    def __init__(self, start: Array) -> None:
        self._size = size = len(start)
        self.tries = 2 * size
        rows, columns = np.tril_indices(size)
        is_complex = (columns > 0) & (columns < rows)
        self._real, self._imaginary = (rows[1:], columns[1:]), (rows[is_complex], columns[is_complex])
        self._first_imaginary = len(rows) - 1
        super().__init__("gram", self._coordinates(start))

    def value(self, x: Array) -> Array:
        return self.each_value(x[None])[0]

    def each_value(self, rows: Array) -> Array:
        factors = np.zeros((len(rows), self._size, self._size), np.complex128)
        factors[:, 0, 0] = 1
        factors.real[:, self._real[0], self._real[1]] = rows[:, : self._first_imaginary]
        factors.imag[:, self._imaginary[0], self._imaginary[1]] = rows[:, self._first_imaginary :]
        factors /= np.copysign(np.linalg.norm(factors, axis=2), factors[:, :, 0].real)[:, :, None]
        grams = factors @ factors.conj().swapaxes(1, 2)
        grams.reshape(len(rows), -1)[:, :: self._size + 1] = 1
        return grams

    def entries(self) -> list[Entry]:
        sizes: dict[tuple[int, ...], Quantity] = {}
        for i, j in itertools.combinations(range(self._size), 2):
            sizes[i, j] = sizes[j, i] = _modulus("gram", i, j)
        entries = [Entry("gram", lambda values: values["gram"], sizes)]
        if phases := [_triad_phase(*triad) for triad in itertools.combinations(range(self._size), 3)]:
            places: dict[tuple[int, ...], Quantity] = {(k,): phase for k, phase in enumerate(phases)}
            entries.append(Entry("triad_phases", lambda values: np.array([q.of(values) for q in phases]), places))
        return entries

    def drawn(self, random: np.random.Generator) -> Array:
        """From nearly alike to wholly random."""
        shape = (self._size, self._size)
        vectors = random.uniform(0.1, 1) * (random.normal(size=shape) + 1j * random.normal(size=shape))
        vectors[:, 0] += 1
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return self._coordinates(vectors @ vectors.conj().T)

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        return self._coordinates(0.9 * self.value(x) + 0.1 * self.value(self.drawn(random)))

    def mirrored(self, x: Array) -> Array:
        return np.concatenate([x[: self._first_imaginary], -x[self._first_imaginary :]])

    def eigenvalues(self, values: Values) -> Array:
        return np.linalg.eigvalsh(values["gram"])[:-1]

    def _coordinates(self, gram: Array) -> Array:
        phases = np.exp(1j * np.angle(gram[0]))
        gauged = phases[:, None] * gram * phases.conj()
        factor = _VECTOR_LENGTH * np.linalg.cholesky(gauged + _REGULAR * np.eye(self._size))
        return np.concatenate([factor.real[self._real], factor.imag[self._imaginary]])


def _triad_phase(i: int, j: int, k: int) -> Quantity:
    def triad(values: Values) -> complex:
        gram = values["gram"]
        return complex(gram[i, j] * gram[j, k] * gram[k, i])

    radius = Quantity(f"|triad ({i},{j},{k})|", lambda values: abs(triad(values)), limits=(0.0, 1.0))
    label = f"triad phase ({i},{j},{k})"
    return Quantity(label, lambda values: cmath.phase(triad(values)), reach=math.pi, is_angle=True, radius=radius)


class Delays(Parameter):
    """Counted from the first photon's. Runs keep the differences between their own delays, as in a scan."""

    convention = "common shift of delays"
    reflection = "sign of delays"

    def __init__(self, starts: Mapping[int, Array], bandwidth: float) -> None:
        relative = {run: delays - delays[0] for run, delays in starts.items()}
        first = next(iter(relative.values()))
        self._offsets = {run: delays - first for run, delays in relative.items()}
        self._unit = _DELAY_UNIT / bandwidth
        self._reach = len(first) * _APART / bandwidth + float(np.ptp(list(self._offsets.values())))
        self.tries = 6 * (len(first) - 1) + len(starts) - 1
        super().__init__("delays", first[1:] / self._unit)

    def value(self, x: Array) -> Array:
        return np.concatenate([[0.0], x * self._unit])

    def keywords(self, value: Array, run: int) -> Values:
        return {"delays": value + self._offsets[run]}

    def entries(self) -> list[Entry]:
        quantities: dict[tuple[int, ...], Quantity] = {(k,): self._delay(k) for k in range(1, len(self.start) + 1)}
        return [Entry("delays", lambda values: values["delays"], quantities)]

    def drawn(self, random: np.random.Generator) -> Array:
        """Such that the photons overlap in one of the runs."""
        offsets = random.choice(np.array(list(self._offsets.values())))
        spread = _OVERLAPPING / _DELAY_UNIT
        return random.uniform(-spread, spread, len(self.start)) - offsets[1:] / self._unit

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        """Photons that meet in no run leave no slope, so they are brought nearer."""
        meetings = -np.array(list(self._offsets.values()))[:, 1:] / self._unit
        nearest = meetings[np.abs(x - meetings).argmin(axis=0), np.arange(len(x))]
        spread = _OVERLAPPING / _DELAY_UNIT
        return super().typical(np.where(np.abs(x - nearest) > spread, nearest + np.sign(x - nearest), x), random)

    def mirrored(self, x: Array) -> Array:
        return -x

    def _delay(self, k: int) -> Quantity:
        """A photon that meets no other may be early or late. For a single pair, that is just the mirror image."""
        return Quantity(
            indexed("delays", [k]),
            lambda values: float(values["delays"][k]) / self._unit,
            reach=self._reach / self._unit,
            stride=2,
            unit=self._unit,
            ends_meet=len(self.start) > 1 or any(offsets.any() for offsets in self._offsets.values()),
        )


class Bandwidth(Parameter):
    tries = 2

    def __init__(self, start: float) -> None:
        self._given = start
        super().__init__("bandwidth", np.array([1 / _BANDWIDTH_UNIT]), lower=0.0)

    def value(self, x: Array) -> Array:
        return np.array(x[0] * _BANDWIDTH_UNIT * self._given)

    def entries(self) -> list[Entry]:
        unit = self._given
        quantity = Quantity(
            "bandwidth", lambda values: float(values["bandwidth"]) / unit, (0.0, math.inf), _BANDWIDTH_REACH, unit=unit
        )
        return [Entry("bandwidth", lambda values: values["bandwidth"], {(): quantity})]

    def drawn(self, random: np.random.Generator) -> Array:
        return self.start * _BANDWIDTH_FACTOR ** random.uniform(-1, 1)
