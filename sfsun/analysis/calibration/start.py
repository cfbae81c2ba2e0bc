"""Where the fit of a chip begins: the moduli from the singles, and the phases from the interference of pairs.

Each pair of inputs i, j and of outputs k, l gives V cos(φ[k, i] + φ[l, j] − φ[k, j] − φ[l, i]). A cosine leaves the
sign of its angle open, and one wrong sign leads the fit to a wrong maximum. So the phases are placed one at a time, the
strongest first, by all the cosines whose other three phases are placed. The best few hundred ways to do so are kept.
"""

from typing import NamedTuple

import numpy as np

from sfsun.analysis.calibration.chip import Measured
from sfsun.core.arguments import Array

_SCALINGS = 200
_FIRST_VISIBILITY = 0.9
_ROUGHNESS = 0.15  # added to the error of a cosine, for those of the phases that were placed before
_ORTHOGONAL = 0.05  # about the overlap that such errors leave two columns
_ANGLES = np.exp(2j * np.pi * np.arange(90) / 90)
_KEPT = 200
_DISTINCT = 0.03  # the `difference` of two starts
_NOTHING = 1e-12


class Start(NamedTuple):
    matrix: Array
    efficiency: Array
    visibility: float


def starts(data: Measured, count: int, random: np.random.Generator | None = None) -> list[Start]:
    """The best `count`, or fewer. With `random`, the phases are placed in another order and to rougher cosines."""
    moduli, efficiency = _moduli(data.singles)
    values, weights = _cosines(data, np.sqrt(efficiency)[:, None] * moduli)
    if random is not None:
        values = values + random.normal(size=len(values)) / np.sqrt(weights + 1)
        weights = weights * random.exponential(size=len(weights))
    # For random phases the mean of cos² is ½.
    mean_square = (weights * values**2).sum() / (weights.sum() + _NOTHING)
    visibility = float(np.clip(np.sqrt(2 * mean_square), 0.1, _FIRST_VISIBILITY))
    is_square = moduli.shape[0] == moduli.shape[1]
    matrices = _with_phases(
        moduli, data.places, values / visibility, weights * visibility**2, _ORTHOGONAL * (1 if is_square else 3)
    )
    distinct: list[Array] = []
    for matrix in matrices:
        if len(distinct) < count and all(difference(matrix, other).max() > _DISTINCT for other in distinct):
            distinct.append(matrix)
    return [Start(nearest_unitary(matrix), efficiency, visibility) for matrix in distinct]


def nearest_unitary(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def matched(matrix: Array, target: Array) -> Array:
    """With the phases on its rows and columns that bring it nearest to the target."""
    left, _, right = np.linalg.svd(target * matrix.conj())
    rows, columns = np.exp(1j * np.angle(left[:, 0])), np.exp(1j * np.angle(right[0]))
    for _ in range(100):
        rows = np.exp(1j * np.angle((target * (matrix * columns).conj()).sum(axis=1)))
        columns = np.exp(1j * np.angle((target * (rows[:, None] * matrix).conj()).sum(axis=0)))
    return rows[:, None] * matrix * columns


def matched_either_way(matrix: Array, target: Array) -> Array:
    """The same, of the matrix or of its conjugate."""
    return max((matched(each, target) for each in (matrix, matrix.conj())), key=lambda each: np.vdot(each, target).real)


def nearest_real(matrix: Array) -> Array:
    """The square of a real entry is positive, which gives twice the port phases."""
    turns = matched(matrix**2, np.abs(matrix) ** 2) * (matrix**2).conj()
    left, _, right = np.linalg.svd(turns)
    halves = np.exp(0.5j * np.angle(left[:, :1])) * np.exp(0.5j * np.angle(right[:1]))
    return nearest_unitary((halves * matrix).real)


def difference(first: Array, second: Array) -> Array:
    """[input, input]: about how far an entry must change to make such photons interfere as they do in the other matrix.

    It compares the products a b̄, which no port phase changes, and takes the conjugate if that is nearer.
    """

    def products(matrix: Array) -> Array:
        x = matrix[:, :, None] * matrix[:, None].conj()  # [output, input, input]
        return x[:, None] * x.conj()

    these, those = products(first), products(second)
    gaps = min((np.abs(these - each) for each in (those, those.conj())), key=np.sum)
    return np.asarray(gaps.max(axis=(0, 1)) / np.mean(np.abs(first).max(axis=0)) ** 3)


def _moduli(singles: Array) -> tuple[Array, Array]:
    """With the efficiencies. If all inputs were measured, the rows of |U|² sum to 1 as its columns do."""
    shares, efficiency = singles.clip(0) / singles.sum(axis=0), np.ones(len(singles))
    for _ in range(_SCALINGS if shares.shape[0] == shares.shape[1] else 0):
        sums = shares.sum(axis=1).clip(_NOTHING)
        shares, efficiency = shares / sums[:, None], efficiency * sums
        shares /= shares.sum(axis=0)
    return np.sqrt(shares), efficiency / efficiency.max()


def _cosines(data: Measured, t: Array) -> tuple[Array, Array]:
    """V cos(…) for each cell, and its weight. `t` holds the moduli, with the efficiencies."""
    i, j, k, l = data.places.T  # noqa: E741
    a, b = t[k, i] * t[l, j], t[k, j] * t[l, i]
    apart, counted = a**2 + b**2, slice(data.counted)
    depths, errors = data.values.copy(), np.concatenate([np.zeros(data.counted), data.errors])

    # The rate of a setting follows from its total, since interference adds as much to bunching as it takes from the
    # rest.
    is_bunched = (k == l)[counted]
    apart[counted][is_bunched] /= 2
    bunching = 0 if is_bunched.any() else np.einsum("ki,kj->ij", t**2, t**2)[i, j][counted]
    totals = np.bincount(data.setting, apart[counted])[data.setting] - _FIRST_VISIBILITY * bunching
    expected = np.bincount(data.setting, data.values[counted])[data.setting] * apart[counted] / totals.clip(_NOTHING)
    depths[counted] = 1 - data.values[counted] / (expected + _NOTHING)
    errors[counted] = np.sqrt(data.values[counted] + 1) / (expected + _NOTHING)

    reach = 2 * a * b / (apart + _NOTHING) + _NOTHING  # the depth of a dip, if V cos(…) were −1
    weights = np.where(k == l, 0, 1 / (((errors + _ROUGHNESS / 5) / reach) ** 2 + _ROUGHNESS**2))
    return (-depths / reach).clip(-1, 1), weights


def _with_phases(moduli: Array, places: Array, cosines: Array, weights: Array, overlap: float) -> Array:
    """[way, output, input], the best first. The first column is real, and so is the first entry of each other one."""
    i, j, k, l = places.T  # noqa: E741
    corners = np.ravel_multi_index(([k, l, k, l], [i, j, j, i]), moduli.shape)  # with the signs +, +, −, −
    ways, misfits = np.ones((1, moduli.size), np.complex128), np.zeros(1)
    is_placed, done = np.zeros(moduli.shape, bool), list[int]()
    for column in _order(moduli.shape[1], i, j, weights):
        strength = moduli[:, column] * (moduli[:, done].max(axis=1) if done else 1)
        for turn, row in enumerate(np.argsort(-strength)):
            is_placed[row, column], entry = True, row * moduli.shape[1] + column
            if not done or not turn:
                continue
            cells = np.flatnonzero((corners == entry).any(axis=0) & is_placed.ravel()[corners].all(axis=0) & (k != l))
            rest = ways[:, corners[0, cells]] * ways[:, corners[1, cells]]
            rest *= (ways[:, corners[2, cells]] * ways[:, corners[3, cells]]).conj()
            rest = np.where((corners[:2, cells] == entry).any(axis=0), rest, rest.conj())
            # Σ weight (cosine − Re(e^(iφ) rest))², for each way and each angle φ
            first, second = rest @ (weights * cosines)[cells], rest**2 @ weights[cells]
            added = (np.outer(second / 2, _ANGLES**2) - np.outer(2 * first, _ANGLES)).real
            is_minimum = (added < np.roll(added, 1, axis=1)) & (added <= np.roll(added, -1, axis=1))
            is_minimum &= np.ptp(added, axis=1, keepdims=True) > 1  # where no cosine tells much, one angle will do
            is_minimum[range(len(added)), added.argmin(axis=1)] = True
            parents, angles = np.nonzero(is_minimum)
            misfits = misfits[parents] + added[parents, angles]
            best = np.argsort(misfits, kind="stable")[:_KEPT]
            ways, misfits = ways[parents[best]], misfits[best]
            ways[:, entry] = _ANGLES[angles[best]]
        matrices: Array = ways.reshape(-1, *moduli.shape) * moduli
        overlaps = np.einsum("wk,wki->wi", matrices[:, :, column].conj(), matrices[:, :, done])
        misfits = misfits + (np.abs(overlaps / overlap) ** 2).sum(axis=1)
        done.append(column)
    return matrices[np.argsort(misfits, kind="stable")]


def _order(inputs: int, i: Array, j: Array, weights: Array) -> list[int]:
    """Each next input is the one that was measured best against those before it."""
    links = np.zeros((inputs, inputs))
    np.add.at(links, (i, j), weights)
    links += links.T
    order = [int(links.sum(axis=0).argmax())]
    while len(order) < inputs:
        order.append(max(set(range(inputs)) - set(order), key=lambda other: links[order, other].sum()))
    return order
