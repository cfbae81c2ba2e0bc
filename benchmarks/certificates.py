"""`certify` on 100,000 events at overlap 0.95, behind Haar-random circuits. No peer does this, so there is no ratio."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.stats import unitary_group

import sfsun
from benchmarks.timing import duration

HEADER = ("Photons", "Modes", "Recorded", "Time", "True weight of (N)", "Its 95% interval", "Widest interval")
EVENTS = 100_000
JOBS = ((3, 3, False), (3, 6, True), (4, 8, True), (5, 10, True), (6, 12, False))


def rows() -> Iterator[tuple[str, ...]]:
    _row(*JOBS[0])  # loads the kernels
    for job in JOBS:
        yield _row(*job)


def _row(number: int, modes: int, coincidences: bool) -> tuple[str, ...]:
    photons = sfsun.Photons([1] * number + [0] * (modes - number), overlap=0.95)
    circuit = unitary_group.rvs(modes, random_state=0)
    experiment = sfsun.Experiment(circuit, photons, threshold=coincidences, postselect=number)
    distribution = experiment.distribution()
    counts = dict(zip(distribution, np.random.default_rng(0).multinomial(EVENTS, distribution.probabilities)))

    started = time.process_time()
    claim = sfsun.certify(experiment, counts)
    seconds = time.process_time() - started
    low, high = claim.intervals[number,]
    widest = max(high - low for low, high in claim.intervals.values())
    recorded = "Coincidences of clicks" if coincidences else "All counts"
    truth = photons.sector_weights()[number,]
    return (
        str(number),
        str(modes),
        recorded,
        duration(seconds),
        f"{truth:.3f}",
        f"{low:.3f} to {high:.3f}",
        f"{widest:.3f}",
    )
