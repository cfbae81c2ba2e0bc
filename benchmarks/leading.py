"""One outcome of many photons by sector, in twice as many modes. Our times include building the `Experiment`."""

import math
import time
from collections.abc import Iterator

import exqalibur
import numpy as np

import sfsun
from benchmarks.timing import aim, complex_gram, duration, haar, measure, peak_bytes, require_agreement, row
from sfsun.algorithms import by_permanents
from sfsun.core import memo

Case = tuple[np.ndarray, np.ndarray]  # a circuit and a Gram matrix

_SECONDS, _BYTES = 60, 4e9  # the target of each large case


def unlike(n: int) -> Case:
    return haar(2 * n), complex_gram(n)


def polarised(n: int) -> Case:
    vectors = haar(2, n)[:, 0]
    return haar(2 * n), vectors.conj() @ vectors.T


def posed(case: Case) -> tuple[sfsun.Experiment, list[int]]:
    U, gram = case
    n = len(gram)
    return sfsun.Experiment(U, sfsun.Photons([1] * n + [0] * n, gram=gram)), [0] * n + [1] * n


def sectors(case: Case, depth: int | None) -> sfsun.Sectors:
    experiment, outcome = posed(case)
    return experiment.sectors(outcome, depth=depth)


def probability(case: Case) -> float:
    experiment, outcome = posed(case)
    return experiment.probability(outcome)


def unresolved(case: Case) -> float:
    """What `probability` does for a Gram matrix of full rank: N 4^N steps."""
    experiment, outcome = posed(case)
    setup = experiment._setup
    return by_permanents.probabilities(setup.light.nominal, setup.counting_matrix(setup.detectors.at(outcome)))[0]


def symmetric_sector(case: Case) -> float:
    """perm(S) |perm M|² / N!, with Perceval's permanents; its default method loses more digits."""
    U, gram = case
    n = len(gram)
    amplitude = exqalibur.permanent_cx(np.ascontiguousarray(U[n:, :n]), "glynn")
    return exqalibur.permanent_cx(gram, "glynn").real * abs(amplitude) ** 2 / math.factorial(n)


def large(work: str, case: Case, depth: int | None) -> tuple[str, ...]:
    found: list[sfsun.Sectors] = []
    memo.clear()
    started = time.perf_counter()
    memory = peak_bytes(lambda: found.append(sectors(case, depth)))
    seconds = time.perf_counter() - started
    require_agreement(found[0][len(case[1]),] / symmetric_sector(case), 1, 1e-7)
    aim(work, "1 minute, 4 GB", seconds < _SECONDS and memory < _BYTES)
    return f"{work}; {max(memory / 1e9, 0.01):.2f} GB", "", "", duration(seconds), "", ""


def rows() -> Iterator[tuple[str, ...]]:
    case = polarised(12)
    require_agreement(sum(sectors(case, None).values()) / unresolved(case), 1)
    against, theirs = "Our unresolved probability, by permanents", measure(unresolved, lambda: unlike(16), 3)
    ours = measure(lambda case: sectors(case, 3), lambda: unlike(16), 5)
    yield row("Depth 3, 16 photons, complex Gram matrix", against, theirs, ours, 5)
    ours = measure(lambda case: sectors(case, None), lambda: polarised(16), 5)
    yield row("All sectors of 16 polarised photons", "the same", theirs, ours, 5)
    yield row("Their `probability`", "the same", theirs, measure(probability, lambda: polarised(16), 5), 1)

    for n, depth in ((20, 3), (22, 2), (26, 1)):
        yield large(f"Depth {depth}, {n} photons, complex Gram matrix", unlike(n), depth)
    yield large("All sectors of 20 polarised photons", polarised(20), None)
