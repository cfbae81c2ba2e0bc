"""What the three methods share. Polynomials are arrays [subset of the columns, monomial of a window]."""

import itertools
from collections.abc import Iterator

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.core.arguments import Array, Counts
from sfsun.core.jit import kernel
from sfsun.core.progress import track
from sfsun.core.threads import split
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.emitters import Emitters
from sfsun.light.pure_product import PureProduct

Window = tuple[int, int]

CALL_STEPS = 20_000  # what the Python around one product costs


def gained_chances(state: Emitters, counting: CountingMatrix) -> Array:
    """Every term of an emitter must carry the gain once, as one factor of H(x) does."""
    return state.chances * counting.gain ** np.array([1, 0, -1])


def emitter_windows(state: Emitters, counting: CountingMatrix) -> list[list[Window]]:
    """For each emitter, the window before it, and that after each photon that it can give."""
    windows = counting.windows(int(state.most.sum()), optional=True)
    edges = np.cumsum([0, *state.most]).tolist()
    return [windows[before : after + 1] for before, after in itertools.pairwise(edges)]


def grams(state: Emitters) -> Iterator[Array]:
    """Of the pure states of the mixture, each with its photons' weights on the diagonal."""
    if isinstance(state.nominal, PureProduct):
        yield state.nominal.gram
        return
    choices, _ = state.nominal.bracket_shape()
    for vectors in track(itertools.product(*state.nominal.ensembles), "Mixture", choices):
        yield np.conj(vectors) @ np.transpose(vectors)


def add_column(
    out: Array, weight: complex, polynomials: Array, counts: Counts, size: int, column: int, windows: list[Window]
) -> None:
    """`by_subsets.add_row` for a row that is just a number in one column, from the first window to the last."""
    by_size, places, strides = by_subsets.subsets(counts)
    used = by_size[size] % strides[column + 1] // strides[column]
    has_room = used < counts[column]
    kept = polynomials[has_room, windows[-1][0] - windows[0][0] :]
    weights = weight * np.sqrt(used[has_room] + 1)
    out[places[by_size[size][has_room] + strides[column]], : kept.shape[1]] += weights[:, None] * kept


def times_lone_photon(
    polynomials: Array, absent: float, present: float, emitter: int, counting: CountingMatrix, windows: list[Window]
) -> Array:
    """Times `absent` + `present` · h, from one window to the next."""
    # The last column of `up` leaves a monomial as it is: there is no photon, or it is lost.
    factor = np.zeros(len(counting.variables) + 1)
    factor[: counting.width] = present * counting.forms[:, emitter, emitter].real
    factor[-1] += absent
    (start, _), (low, high) = windows
    up = counting.lattice.tables().up[start:]
    product = np.zeros((len(polynomials), high - low), polynomials.dtype)
    seconds = polynomials.size * len(factor) / by_subsets.STEPS_PER_SECOND
    split(_multiply, len(polynomials), seconds, factor, up, low, polynomials, product)
    return product


@kernel
def _multiply(start: int, stop: int, factor: Array, up: Array, low: int, polynomials: Array, out: Array) -> None:
    """out += (Σ_k factor[k] x_k) · polynomials."""
    for subset in range(start, stop):
        source, target = polynomials[subset], out[subset]
        for t in range(len(source)):
            value = source[t]
            for k in range(len(factor)):
                if up[t, k] >= low:
                    target[np.uint64(up[t, k] - low)] += factor[k] * value
