"""Verdicts on 500 events, for photons of overlap 0.9 and a new Haar circuit in each trial, at significance 0.01."""

import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

import sfsun
from benchmarks.timing import RANDOM, duration, haar
from sfsun.analysis.recording import recorded
from sfsun.analysis.validation.counts import comparison_of

HEADER = (
    "Photons in modes",
    "Right data rejected",
    "Classical rejected",
    "Uniform rejected",
    "Other circuit rejected",
    "Largest p of those",
    "Overlap in its interval",
    "Interval",
    "CPU time of a verdict",
)
EVENTS, OVERLAP, SIGNIFICANCE = 500, 0.9, 0.01
SIZES = ((6, 12), (6, 100), (9, 40), (12, 24), (12, 100))
TRIALS = 20  # `python -m benchmarks.verdicts 100` takes more


def rows(trials: int = TRIALS) -> Iterator[tuple[str, ...]]:
    sfsun.validate(warm := model_of(6, 100), warm.sample(EVENTS, seed=1))  # compiles the kernels
    for photons, modes in SIZES:
        yield _row(photons, modes, tests=trials, verdicts=max(trials // 4, 1))
    yield _row(20, 100, tests=1, verdicts=1)


def _row(photons: int, modes: int, tests: int, verdicts: int) -> tuple[str, ...]:
    """A whole verdict adds the rivals and the overlap to the test, which alone decides whether data are rejected."""
    sources: list[Callable[[sfsun.Experiment], np.ndarray]] = [
        lambda model: model_of(photons, modes, model.matrix, overlap=0).sample(EVENTS, RANDOM),
        lambda model: _uniform(photons, modes),
        lambda model: model_of(photons, modes).sample(EVENTS, RANDOM),
    ]
    right, wrong, intervals, seconds = [], [], [], []
    for trial in range(tests):
        model = model_of(photons, modes)
        wrong.append([p_value(model, source(model)) for source in sources])
        samples = model.sample(EVENTS, RANDOM)
        if trial >= verdicts:
            right.append(p_value(model, samples))
            continue
        started = time.process_time()
        report = sfsun.validate(model, samples)
        seconds.append(time.process_time() - started)
        assert report.p_value is not None and report.overlap_fit is not None
        right.append(report.p_value)
        intervals.append(report.overlap_fit.interval)
    rejected = (np.column_stack([right, wrong]) < SIGNIFICANCE).sum(axis=0)
    covered = sum(low <= OVERLAP <= high for low, high in intervals)
    return (
        f"{photons} in {modes}",
        *(f"{count} of {tests}" for count in rejected),
        f"{np.max(wrong):.0e}",
        f"{covered} of {verdicts}",
        f"±{np.median(np.diff(intervals)) / 2:.3f}",
        duration(float(np.median(seconds))),
    )


def model_of(photons: int, modes: int, matrix: np.ndarray | None = None, overlap: float = OVERLAP) -> sfsun.Experiment:
    light = sfsun.Photons([1] * photons + [0] * (modes - photons), overlap=overlap)
    return sfsun.Experiment(haar(modes) if matrix is None else matrix, light)


def _uniform(photons: int, modes: int) -> np.ndarray:
    """Over all outcomes: multinomial counts with chances that are themselves uniformly distributed."""
    return RANDOM.multinomial(photons, RANDOM.dirichlet(np.ones(modes), EVENTS))


def p_value(model: sfsun.Experiment, samples: np.ndarray) -> float:
    results = sfsun.read_results(samples, model, values="samples", outcomes="occupations")
    found = recorded(model._setup, results)
    comparison = comparison_of(model._blueprint, found.possible, found.recording)
    return comparison.test(comparison.model)


if __name__ == "__main__":
    print(f"| {' | '.join(HEADER)} |\n|{'---|' * len(HEADER)}")
    for row in rows(int(sys.argv[1]) if sys.argv[1:] else TRIALS):
        print(f"| {' | '.join(row)} |", flush=True)
