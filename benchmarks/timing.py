"""How everything is timed: a new input for each call, the median of the warm calls, and the first call apart."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import unitary_group

HEADER = ("Work", "Against", "Theirs", "Ours", "Our first call", "Ratio", "Target")
RANDOM = np.random.default_rng(2015)


@dataclass(frozen=True)
class Timing:
    first: float
    warm: float


def haar(n: int, count: int = 1) -> np.ndarray:
    return unitary_group.rvs(n, size=count, random_state=RANDOM)


def complex_gram(n: int) -> np.ndarray:
    """Of full rank, with overlaps near 0.7."""
    vectors = 0.4 * (RANDOM.normal(size=(n, n)) + 1j * RANDOM.normal(size=(n, n))) / np.sqrt(n) + np.eye(n)[0]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors.conj() @ vectors.T


def measure(run: Callable[[Any], Any], make: Callable[[], Any], repeats: int) -> Timing:
    """With no repeats, the one call stands for both; that is for peers with nothing to warm up."""
    inputs = [make() for _ in range(repeats + 1)]
    time.sleep(0.3)  # the previous job's BLAS threads spin for a while
    times = []
    for value in inputs:
        started = time.perf_counter()
        run(value)
        times.append(time.perf_counter() - started)
    return Timing(times[0], statistics.median(times[1:] or times))


def peak_bytes(run: Callable[[], Any]) -> int:
    """Of what NumPy, Numba and Python allocate during the call."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def require_agreement(ours: Any, theirs: Any, tolerance: float = 1e-10) -> None:
    """A ratio means nothing unless both sides computed the same thing."""
    if not (gap := np.abs(np.subtract(ours, theirs)).max()) < tolerance:
        raise RuntimeError(f"The two sides differ by {gap}.")


def duration(seconds: float) -> str:
    unit, size = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)) if seconds >= pair[1])
    return f"{seconds / size:.3g} {unit}"


def row(work: str, against: str, theirs: Timing, ours: Timing, target: float, note: str = "") -> tuple[str, ...]:
    ratio = theirs.warm / ours.warm
    verdict = f"{target:,g}×" + ("" if ratio >= target else " **missed**")
    shown = f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.1f}×"
    return work + note, against, duration(theirs.warm), duration(ours.warm), duration(ours.first), shown, verdict
