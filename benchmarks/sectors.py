"""Distributions and sectors. Our times include building the `Experiment`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import perceval as pcvl
import piquasso as pq
from qoptcraft.evolution.fock_evolution import fock_evolution_slos

import sfsun
from benchmarks.timing import alone, complex_gram, fastest, haar, measure, peak_bytes, require_agreement, row


def experiment(U: np.ndarray, n: int, **likeness: Any) -> sfsun.Experiment:
    return sfsun.Experiment(U, sfsun.Photons([1] * n + [0] * (len(U) - n), **likeness))


def perceval(U: np.ndarray, n: int, **precision: float) -> Any:
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(U)), noise=pcvl.NoiseModel(indistinguishability=0.81))
    processor.with_input(pcvl.BasicState([1] * n + [0] * (len(U) - n)))
    processor.min_detected_photons_filter(n)
    return processor.probs(**precision)["results"]


def piquasso(U: np.ndarray, gram: np.ndarray) -> float:
    occupations = [1] * len(gram) + [0] * (len(U) - len(gram))
    program = pq.Program(
        instructions=[pq.DistinguishableNumberState(occupations, particle_overlap=gram), pq.Interferometer(U)]
    )
    return (
        pq.PassiveSimulator(d=len(U))
        .execute(program)
        .state.get_particle_detection_probability(np.array(occupations[::-1]))
    )


def one(U: np.ndarray, gram: np.ndarray, method: str = "probability") -> Any:
    return getattr(experiment(U, len(gram), gram=gram), method)([0] * (len(U) - len(gram)) + [1] * len(gram))


def identical() -> tuple[str, ...]:
    occupations = (1,) * 8 + (0,) * 8
    backend, state = pcvl.SLOSBackend(), pcvl.BasicState(list(occupations))

    def slos(U: np.ndarray) -> Any:
        backend.set_circuit(pcvl.Unitary(pcvl.Matrix(U)))
        return backend.all_prob(state)

    ours, peers = measure(lambda U: experiment(U, 8).distribution(), lambda: haar(16), 11), {}
    for name, run in (("Perceval SLOS", slos), ("QOptCraft", lambda U: abs(fock_evolution_slos(U, occupations)) ** 2)):
        require_agreement(np.sort(experiment(U := haar(16), 8).distribution().probabilities), np.sort(run(U)))
        peers[name] = measure(run, lambda: haar(16), 7)
    return row("Identical photons, 8 in 16", *fastest(peers), ours, 1)


def landscape() -> tuple[str, ...]:
    """Perceval takes no Gram matrix, and so no three different delays."""
    delays = np.linspace(-3, 3, 41)

    def delayed(x: float, y: float) -> sfsun.Photons:
        return sfsun.Photons((1, 1, 1), delays=[x, 0, y], bandwidth=1)

    def ours(U: np.ndarray) -> np.ndarray:
        found = experiment(U, 3).landscape(delays, delays, photons=delayed, outcomes=[(1, 1, 1)], by_sector=False)
        return found.probabilities.ravel()

    def theirs(U: np.ndarray) -> list[float]:
        times = (np.array([x, 0, y]) for x in delays for y in delays)
        return [piquasso(U, np.exp(-((t[:, None] - t) ** 2) / 2)) for t in times]

    own, peer = (measure(run, lambda: haar(3), 2) for run in (ours, theirs))
    require_agreement(ours(U := haar(3)), theirs(U))
    return row("One outcome of 3 photons over 41 × 41 delays", "Piquasso", peer, own, 1)


def rows() -> Iterator[tuple[str, ...]]:
    total = measure(lambda U: experiment(U, 6, overlap=0.9).distribution(), lambda: haar(12), 21)
    split = measure(lambda U: experiment(U, 6, overlap=0.9).decompose(), lambda: haar(12), 11)
    theirs = measure(lambda U: perceval(U, 6, precision=0), lambda: haar(12), 1)
    require_agreement(
        sfsun.validate(experiment(U := haar(8), 4, overlap=0.9), perceval(U, 4, precision=0)).total_variation, 0
    )
    yield row("Distribution, 6 photons in 12 modes, overlap 0.9", "Perceval SLOS, `precision=0`", theirs, total, 500)
    yield row("The same, all 11 sectors", "the same", theirs, split, 30)

    def case(n: int) -> tuple[np.ndarray, np.ndarray]:
        return haar(2 * n), complex_gram(n)

    memory = peak_bytes(lambda: experiment(haar(16), 8, overlap=0.9).decompose())
    total = measure(lambda U: experiment(U, 8, overlap=0.9).distribution(), lambda: haar(16), 5)
    split = measure(lambda U: experiment(U, 8, overlap=0.9).decompose(), lambda: haar(16), 3)
    theirs = measure(lambda U: perceval(U, 8), lambda: haar(16), 0)
    yield row("Distribution, 8 in 16, overlap 0.9", "Perceval SLOS, approximate", theirs, total, 50)
    yield row("The same, all 22 sectors", "the same", theirs, split, 2, f"; {memory / 1e9:.2f} GB")
    ours = measure(lambda c: experiment(c[0], 8, gram=c[1]).distribution(), lambda: case(8), 5)
    yield alone("Distribution, 8 in 16, complex Gram matrix", ours)

    ours = measure(lambda c: one(*c), lambda: case(10), 31)
    theirs = measure(lambda c: piquasso(*c), lambda: case(10), 2)
    U, gram = case(5)
    require_agreement(one(U, gram), piquasso(U, gram.conj()))  # Piquasso's numbers are those of the conjugate
    yield row("One probability, 10 photons, complex Gram matrix", "Piquasso", theirs, ours, 500)

    yield identical()
    yield landscape()
    for work, n, method in (("One outcome's sectors", 9, "sectors"), ("One probability", 14, "probability")):
        yield alone(f"{work}, {n} photons", measure(lambda c, method=method: one(*c, method), lambda n=n: case(n), 2))
