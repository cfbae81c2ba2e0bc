"""Parts of D, stacks of matrices, and matrices with gain"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import sfsun
from benchmarks.timing import RANDOM, aim, alone, fastest, haar, measure, require_agreement, row
from benchmarks.whole_matrices import LARGE, by_eigh, exponent


def entry(partition: tuple[int, ...]) -> tuple[str, ...]:
    """The peer applies the exponential to one unit vector."""
    irrep = sfsun.Irrep(partition=partition)
    i, j = irrep.dim // 2, irrep.dim // 3
    bra, ket, unit = irrep.states[i], irrep.states[j], np.eye(irrep.dim, dtype=complex)[j]
    ours = measure(lambda U: sfsun.d_function(bra, ket, U), lambda: haar(irrep.n), 101)
    theirs = measure(lambda X: expm_multiply(X, unit), lambda: exponent(irrep, haar(irrep.n)), 21)
    require_agreement(sfsun.d_function(bra, ket, U := haar(irrep.n)), expm_multiply(exponent(irrep, U), unit)[i])
    return row(f"One entry, {partition}", "SciPy's `expm_multiply`", theirs, ours, 10)


def stack() -> tuple[str, ...]:
    irrep = sfsun.Irrep(dynkin=(1, 1))
    ours = measure(lambda U: sfsun.d_matrix(irrep, U), lambda: haar(3, 10_000), 15)
    generators = np.array([irrep.generator(i, j).toarray().ravel() for i, j in np.ndindex(3, 3)])

    def exponents(U: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eig(U)
        logarithms = vectors * np.log(values)[:, None] @ np.linalg.inv(vectors)
        return (logarithms.reshape(-1, 9) @ generators).reshape(-1, 8, 8)

    peers = {}
    for name, run in (("SciPy's `expm`", expm), ("NumPy's `eigh`", by_eigh)):
        require_agreement(sfsun.d_matrix(irrep, U := haar(3, 100)), run(exponents(U)))
        peers[name] = measure(run, lambda: exponents(haar(3, 10_000)), 3)
    return row("10,000 matrices, SU(3) adjoint", *fastest(peers), ours, 10)


def with_gain(partition: tuple[int, ...]) -> tuple[str, ...]:
    """Ours keeps the small entries of D, which the peer's rounding swamps."""
    irrep = sfsun.Irrep(partition=partition)

    def gaussian() -> np.ndarray:
        return RANDOM.normal(size=(irrep.n, irrep.n, 2)) @ [1, 1j]

    ours = measure(lambda A: sfsun.d_matrix(irrep, A), gaussian, 3)
    D = sfsun.d_matrix(irrep, A := gaussian())
    require_agreement(D / abs(D).max(), expm(exponent(irrep, A).toarray()) / abs(D).max(), 1e-6)
    theirs = measure(expm, lambda: exponent(irrep, gaussian()).toarray(), 1)
    return row(f"Whole D of a Gaussian matrix, {partition}", "SciPy's `expm`", theirs, ours, 1)


def many_sites(parts: tuple[int, ...]) -> tuple[str, ...]:
    """No peer reaches these blocks."""
    n = sum(parts)
    states = sfsun.Irrep(partition=parts, n=n).states_with((1,) * n)
    ours = measure(lambda U: sfsun.d_block(states, states, U), lambda: haar(n), 3)
    require_agreement(np.trace(sfsun.d_block(states, states, U := haar(n))) / sfsun.immanant(U, parts), 1)
    work = f"Block of {parts}, one boson on each of {n} sites"
    aim(work, "one second", ours.warm < 1)
    return alone(work, ours)


def rows() -> Iterator[tuple[str, ...]]:
    yield from map(entry, LARGE)
    yield stack()
    yield with_gain(LARGE[0])
    yield from map(many_sites, ((19, 1), (14, 2)))
