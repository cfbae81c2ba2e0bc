"""D-functions"""

from collections.abc import Iterator

import numpy as np
import perceval as pcvl
from scipy.linalg import expm, logm

import sfsun
from benchmarks.timing import RANDOM, Timing, haar, measure, peak_bytes, require_agreement, row

LARGE = ((20, 10, 0), (6, 4, 2, 0), (4, 3, 2, 1, 0), (3, 2, 1, 0, 0, 0))


def dense_generators(irrep: sfsun.Irrep) -> np.ndarray:
    return np.array([irrep.generator(i, j).toarray().ravel() for i, j in np.ndindex(irrep.n, irrep.n)], complex)


def whole(partition: tuple[int, ...]) -> Iterator[tuple[str, ...]]:
    """The peer is `expm` alone: its exponent is summed beforehand."""
    irrep = sfsun.Irrep(partition=partition)
    ours = measure(lambda U: sfsun.d_matrix(irrep, U), lambda: haar(irrep.n), 15)
    middle = irrep.states[irrep.dim // 2], irrep.states[irrep.dim // 3]
    entry = measure(lambda U: sfsun.d_function(*middle, U), lambda: haar(irrep.n), 101)
    generators, U = dense_generators(irrep), haar(irrep.n)

    def exponent(matrix: np.ndarray) -> np.ndarray:
        return (logm(matrix).ravel() @ generators).reshape(irrep.dim, irrep.dim)

    theirs = measure(expm, lambda: exponent(haar(irrep.n)), 3)
    require_agreement(sfsun.d_matrix(irrep, U), expm(exponent(U)))
    memory = peak_bytes(lambda: sfsun.d_matrix(irrep, U)) / (16 * irrep.dim**2)
    yield row(
        f"Whole D, {partition}, dimension {irrep.dim}", "`expm`", theirs, ours, 50, f"; memory {memory:.1f}× the result"
    )
    yield row(f"One entry, {partition}", "`expm`", theirs, entry, 1000)


def stack() -> tuple[str, ...]:
    irrep = sfsun.Irrep(dynkin=(1, 1))
    ours = measure(lambda U: sfsun.d_matrix(irrep, U), lambda: haar(3, 10_000), 15)
    generators = dense_generators(irrep)

    def logarithms(U: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eig(U)
        return (vectors * np.log(values)[:, None] @ np.linalg.inv(vectors)).reshape(-1, 9)

    def loop(logs: np.ndarray) -> list[np.ndarray]:
        return [expm((log @ generators).reshape(8, 8)) for log in logs]

    require_agreement(sfsun.d_matrix(irrep, U := haar(3, 100)), loop(logarithms(U)))
    return row(
        "10,000 matrices, SU(3) adjoint",
        "`expm` in a loop",
        measure(loop, lambda: logarithms(haar(3, 10_000)), 3),
        ours,
        100,
    )


def symmetric() -> tuple[str, ...]:
    irrep = sfsun.Irrep(partition=(4,), n=8)
    ours = measure(lambda U: sfsun.d_matrix(irrep, U), lambda: haar(8), 15)
    inputs, backend = [pcvl.BasicState(list(state.occupations)) for state in irrep.states], pcvl.SLOSBackend()

    def slos(U: np.ndarray) -> list[list[float]]:
        """Probabilities only, which is Perceval's quickest call."""
        backend.set_circuit(pcvl.Unitary(pcvl.Matrix(U)))
        return [backend.all_prob(state) for state in inputs]

    require_agreement(np.sort(np.abs(sfsun.d_matrix(irrep, U := haar(8)).T) ** 2), np.sort(slos(U)))
    return row(
        "Symmetric irrep, 4 photons in 8 modes", "Perceval SLOS, all inputs", measure(slos, lambda: haar(8), 5), ours, 1
    )


def with_gain(partition: tuple[int, ...]) -> tuple[str, ...]:
    """Ours keeps the small entries of D, which the peer's rounding swamps."""
    irrep = sfsun.Irrep(partition=partition)
    generators = dense_generators(irrep)

    def gaussian() -> np.ndarray:
        return RANDOM.normal(size=(irrep.n, irrep.n, 2)) @ [1, 1j]

    def exponent(matrix: np.ndarray) -> np.ndarray:
        return (logm(matrix).ravel() @ generators).reshape(irrep.dim, irrep.dim)

    ours = measure(lambda A: sfsun.d_matrix(irrep, A), gaussian, 3)
    D = sfsun.d_matrix(irrep, A := gaussian())
    require_agreement(D / abs(D).max(), expm(exponent(A)) / abs(D).max(), 1e-6)
    theirs = measure(expm, lambda: exponent(gaussian()), 1)
    return row(f"Whole D of a Gaussian matrix, {partition}", "`expm`", theirs, ours, 1)


def many_sites(parts: tuple[int, ...]) -> tuple[str, ...]:
    """No peer reaches these blocks, so the time is held against one second."""
    n = sum(parts)
    states = sfsun.Irrep(partition=parts, n=n).states_with((1,) * n)
    ours = measure(lambda U: sfsun.d_block(states, states, U), lambda: haar(n), 3)
    require_agreement(np.trace(sfsun.d_block(states, states, U := haar(n))) / sfsun.immanant(U, parts), 1)
    return row(f"Block of {parts}, one boson on each of {n} sites", "One second", Timing(1, 1), ours, 1)


def rows() -> Iterator[tuple[str, ...]]:
    for partition in LARGE:
        yield from whole(partition)
    yield with_gain(LARGE[0])
    yield from map(many_sites, ((19, 1), (14, 2)))
    yield stack()
    yield symmetric()
