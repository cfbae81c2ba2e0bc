"""Squeezers of r = 0.5 in every input, at efficiency 0.7, against The Walrus on the same state."""

import itertools
from collections.abc import Iterator

import numpy as np
from thewalrus import samples, symplectic, threshold_detection_prob
from thewalrus.quantum import density_matrix_element

import sfsun
from benchmarks.timing import alone, haar, measure, require_agreement, row
from sfsun.sources import Pairs, Squeezed

SQUEEZING, EFFICIENCY = 0.5, 0.7


def ours(U: np.ndarray, light: dict[str, float] | None = None, **detectors: object) -> sfsun.Experiment:
    sources = [Squeezed(k, SQUEEZING, **light or {}) for k in range(len(U))]
    return sfsun.Experiment(U, sources, efficiency=EFFICIENCY, **detectors)


def covariance(U: np.ndarray) -> np.ndarray:
    S = symplectic.interferometer(U) @ symplectic.squeezing(np.full(len(U), SQUEEZING))
    return EFFICIENCY * S @ S.T + (1 - EFFICIENCY) * np.eye(len(S))


def rows() -> Iterator[tuple[str, ...]]:
    yield from (_clicks(), _counts(), _samples())
    for text, light in (("overlap 0.9", {"overlap": 0.9}), ("purity 0.9", {"purity": 0.9})):
        own = measure(lambda U, light=light: ours(U, light, threshold=True).distribution(), lambda: haar(12), 3)
        yield alone(f"All click patterns of 12 modes, {text}", own)

    def fourfold(U: np.ndarray) -> sfsun.Experiment:
        sources = [Pairs(inputs, 0.2, purity=0.9, overlap=0.95) for inputs in ((0, 1), (2, 3))]
        return sfsun.Experiment(U, sources, threshold=True, efficiency=0.3)

    own = measure(lambda U: fourfold(U).probability((1,) * 4), lambda: haar(4), 20)
    yield alone("A fourfold coincidence of two pair sources, purity 0.9", own)
    yield alone("Its sectors, up to 8 photons", measure(lambda U: fourfold(U).sectors((1,) * 4), lambda: haar(4), 5))


def _clicks() -> tuple[str, ...]:
    patterns = np.array(list(itertools.product((0, 1), repeat=12)))

    def theirs(U: np.ndarray, chosen: np.ndarray = patterns) -> list[float]:
        state = covariance(U)
        return [threshold_detection_prob(np.zeros(24), state, pattern).real for pattern in chosen]

    U = haar(12)
    found = ours(U, threshold=True).distribution()
    require_agreement([found[pattern] for pattern in patterns[::37]], theirs(U, patterns[::37]))
    own = measure(lambda U: ours(U, threshold=True).distribution(), lambda: haar(12), 30)
    return row("All click patterns of 12 modes", "`threshold_detection_prob`", measure(theirs, lambda: U, 2), own, 50)


def _counts() -> tuple[str, ...]:
    U = haar(8)
    experiment = ours(U, postselect=4)
    found = experiment.distribution()

    def theirs(U: np.ndarray) -> list[float]:
        state = covariance(U)
        return [density_matrix_element(np.zeros(16), state, counts, counts).real for counts in found.outcomes.tolist()]

    require_agreement(found.probabilities * experiment.success_probability(), theirs(U))
    own = measure(lambda U: ours(U, postselect=4).distribution(), lambda: haar(8), 30)
    return row(
        "All outcomes of 4 photons in 8 modes", "`density_matrix_element`", measure(theirs, lambda: U, 3), own, 30
    )


def _samples() -> tuple[str, ...]:
    samples.torontonian_sample_state(covariance(haar(4)), 3)
    peer = measure(lambda U: samples.torontonian_sample_state(covariance(U), 500), lambda: haar(32), 0)
    own = measure(lambda U: ours(U, threshold=True).sample(500), lambda: haar(32), 5)
    return row("500 click samples in 32 modes", "`torontonian_sample_state`", peer, own, 30)
