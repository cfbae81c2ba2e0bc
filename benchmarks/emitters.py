"""Real emitters: brightness 0.4, g2 0.02, visibility 0.93, efficiency 0.5. Our times include building the model."""

from collections.abc import Iterator

import numpy as np
import perceval as pcvl

import sfsun
from benchmarks.timing import Timing, aim, duration, haar, measure, require_agreement, row

BRIGHTNESS, G2, VISIBILITY, EFFICIENCY = 0.4, 0.02, 0.93, 0.5
PEER = "Perceval SLOS, `precision=0`"
_TOLERANCE = 1e-9  # Perceval drops terms below 1e-16, thousands of them
_GATE_TOLERANCE = 1e-8  # and a gate's probabilities are divided by its success, 1e-4


def ours(U: np.ndarray, emitters: int, *, clicks: bool, g2: float = G2, alone: bool = True) -> sfsun.Distribution:
    occupations = [1] * emitters + [0] * (len(U) - emitters)
    photons = sfsun.Photons(occupations, visibility=VISIBILITY, brightness=BRIGHTNESS, g2=g2, g2_distinguishable=alone)
    return sfsun.Experiment(U, photons, efficiency=EFFICIENCY, threshold=clicks).distribution()


def noise(alone: bool) -> pcvl.NoiseModel:
    return pcvl.NoiseModel(BRIGHTNESS, VISIBILITY, G2, g2_distinguishable=alone, transmittance=EFFICIENCY)


def theirs(U: np.ndarray, emitters: int, *, clicks: bool, alone: bool) -> pcvl.BSDistribution:
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(U)), noise=noise(alone))
    for mode in range(len(U) if clicks else 0):
        processor.add(mode, pcvl.Detector.threshold())
    processor.with_input(pcvl.BasicState([1] * emitters + [0] * (len(U) - emitters)))
    processor.min_detected_photons_filter(0)
    return processor.probs(precision=0)["results"]


def require_same(distribution: sfsun.Distribution, results: pcvl.BSDistribution, tolerance: float) -> None:
    found = {tuple(state): value for state, value in results.items()}
    outcomes = {*distribution, *found}
    require_agreement([distribution.get(o, 0) for o in outcomes], [found.get(o, 0) for o in outcomes], tolerance)


def four_in_eight(work: str, target: float, **physics: bool) -> tuple[str, ...]:
    require_same(ours(U := haar(8), 4, **physics), theirs(U, 4, **physics), _TOLERANCE)
    peer = measure(lambda U: theirs(U, 4, **physics), lambda: haar(8), 3)
    return row(work, PEER, peer, measure(lambda U: ours(U, 4, **physics), lambda: haar(8), 21), target)


def heralded_cnot(work: str, *, alone: bool) -> tuple[str, ...]:
    def gate() -> pcvl.Processor:
        processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(haar(4))), noise=noise(alone))
        processor.add(0, pcvl.catalog["heralded cnot"].build_experiment())
        processor.with_input(pcvl.BasicState([1, 0, 1, 0]))
        processor.min_detected_photons_filter(2)
        return processor

    require_same(sfsun.Experiment(one := gate()).distribution(), one.probs(precision=0)["results"], _GATE_TOLERANCE)
    peer = measure(lambda processor: processor.probs(precision=0), gate, 5)
    return row(work, PEER, peer, measure(lambda processor: sfsun.Experiment(processor).distribution(), gate, 11), 1)


def slowdown(work: str, against: str, plain: Timing, real: Timing, most: float) -> tuple[str, ...]:
    ratio = real.warm / plain.warm
    aim(work, f"{most:g}× slower at most", ratio <= most)
    return work, against, *map(duration, (plain.warm, real.warm, real.first)), f"{ratio:.1f}× slower"


def rows() -> Iterator[tuple[str, ...]]:
    yield four_in_eight("4 emitters in 8 modes, counting detectors", 30, clicks=False, alone=True)
    yield four_in_eight("The same, click detectors", 30, clicks=True, alone=True)
    yield four_in_eight("4 in 8, counting, `g2_distinguishable=False`", 1, clicks=False, alone=False)
    yield four_in_eight("The same, click detectors", 1, clicks=True, alone=False)
    yield heralded_cnot("The catalogue's heralded CNOT, from its processor", alone=True)
    yield heralded_cnot("The same, `g2_distinguishable=False`", alone=False)

    # Two routes, which must meet where second photons are too rare to show.
    rare, none = (ours(U, 8, clicks=True, g2=g2) for U in [haar(16)] for g2 in (1e-12, 0))
    require_agreement([rare[outcome] for outcome in none], none.probabilities)
    plain = measure(lambda U: ours(U, 8, clicks=True, g2=0), lambda: haar(16), 7)
    real = measure(lambda U: ours(U, 8, clicks=True), lambda: haar(16), 5)
    yield slowdown("All click patterns of 8 emitters in 16 modes", "Ours, with `g2=0`", plain, real, 10)
