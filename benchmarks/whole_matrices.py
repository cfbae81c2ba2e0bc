"""The whole D of one matrix. Copying the result is the least that any method could take."""

import statistics
from collections.abc import Callable, Iterator

import numpy as np
import perceval as pcvl
import qoptcraft
from piquasso._simulators.connectors import NumpyConnector
from piquasso._simulators.fock.simulation_steps import calculate_interferometer_helper_indices
from qoptcraft.evolution.fock_evolution import fock_evolution_slos_gen
from scipy.linalg import expm, logm

import sfsun
from benchmarks import timing
from benchmarks.timing import Timing, aim, fastest, haar, measure, peak_bytes, require_agreement, row

HEADER = (*timing.HEADER, "Ours / a copy")
LARGE = ((20, 10, 0), (6, 4, 2, 0), (4, 3, 2, 1, 0), (3, 2, 1, 0, 0, 0))
_TURNS = 9
_COPIES = 3  # the target
_MEMORY = 1.5  # times the result


def exponent(irrep: sfsun.Irrep, U: np.ndarray) -> np.ndarray:
    """Σ log(U)[i, j] C(i, j), as a sparse matrix. It is made outside the peers' time."""
    logarithm = logm(U)
    return sum(logarithm[i, j] * irrep.generator(i, j) for i, j in np.ndindex(irrep.n, irrep.n))


def by_eigh(anti_hermitian: np.ndarray) -> np.ndarray:
    """The exponential, also of a stack."""
    values, vectors = np.linalg.eigh(-1j * anti_hermitian)
    return (vectors * np.exp(1j * values)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


def finished(work: str, irrep: sfsun.Irrep, peers: Callable[[], dict[str, Timing]], target: float) -> tuple[str, ...]:
    """Ours and the copy take turns, since a shared machine changes its pace within a second."""
    own, copied = [], []
    for _ in range(_TURNS):
        own.append(measure(lambda U: sfsun.d_matrix(irrep, U), lambda: haar(irrep.n), 21))
        D = sfsun.d_matrix(irrep, haar(irrep.n))
        copied.append(measure(np.copy, lambda D=D: D, 21))
    ours = Timing(own[0].first, statistics.median(turn.warm for turn in own))
    copies = ours.warm / statistics.median(turn.warm for turn in copied)
    aim(work, f"{_COPIES} times a copy", copies <= _COPIES or irrep.partition not in LARGE)
    memory = peak_bytes(lambda: sfsun.d_matrix(irrep, haar(irrep.n)))
    aim(work, f"memory of {_MEMORY} times the result", memory <= _MEMORY * D.nbytes)
    return *row(work, *fastest(peers()), ours, target, f", dimension {irrep.dim:,}"), f"{copies:.1f}"


def general(partition: tuple[int, ...]) -> tuple[str, ...]:
    irrep = sfsun.Irrep(partition=partition)

    def peers() -> dict[str, Timing]:
        timings, U = {}, haar(irrep.n)
        for name, run in (("SciPy's `expm`", expm), ("NumPy's `eigh`", by_eigh)):
            require_agreement(sfsun.d_matrix(irrep, U), run(exponent(irrep, U).toarray()))
            timings[name] = measure(run, lambda: exponent(irrep, haar(irrep.n)).toarray(), 3)
        return timings

    return finished(str(partition), irrep, peers, 50)


def symmetric(photons: int, modes: int) -> tuple[str, ...]:
    """Each peer keeps its tables between calls. They order the states in their own ways."""
    irrep = sfsun.Irrep(partition=(photons,), n=modes)
    basis, indices = qoptcraft.photon_basis(modes, photons), calculate_interferometer_helper_indices(modes, photons + 1)
    inputs, backend = [pcvl.BasicState(list(state)) for state in basis], pcvl.SLOSBackend()

    def perceval(U: np.ndarray) -> list[list[float]]:
        """Probabilities only, which is its quickest call."""
        backend.set_circuit(pcvl.Unitary(pcvl.Matrix(U)))
        return [backend.all_prob(state) for state in inputs]

    amplitudes = {
        "QOptCraft, `photon_unitary`": lambda U: qoptcraft.photon_unitary(U, photons, method="slos"),
        "QOptCraft, `fock_evolution_slos_gen`": lambda U: fock_evolution_slos_gen(U, basis, basis).T,
        "Piquasso": lambda U: NumpyConnector().calculate_interferometer_on_fock_space(U, indices)[photons],
    }

    def peers() -> dict[str, Timing]:
        places = [irrep.index(*irrep.states_with(state)) for state in basis]
        D = sfsun.d_matrix(irrep, U := haar(modes))[np.ix_(places, places)]
        require_agreement(abs(D.T) ** 2, perceval(U))
        for run in amplitudes.values():
            require_agreement(D, run(U))
        every = amplitudes | {"Perceval SLOS": perceval}
        return {name: measure(run, lambda: haar(modes), 9) for name, run in every.items()}

    return finished(f"Symmetric, {photons} photons in {modes} modes", irrep, peers, 5)


def rows() -> Iterator[tuple[str, ...]]:
    yield from map(general, LARGE)
    yield symmetric(4, 8)
    yield symmetric(5, 10)
