"""How everything is timed: a new input for each call, the median of the warm calls, and the first call apart."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import unitary_group

HEADER = ("Work", "Against", "Theirs", "Ours", "Our first call", "Ratio")
RANDOM = np.random.default_rng(2015)
MISSED: list[str] = []  # targets, which are reported below the table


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


def fastest(peers: Mapping[str, Timing]) -> tuple[str, Timing]:
    return min(peers.items(), key=lambda peer: peer[1].warm)


def aim(work: str, target: str, is_met: bool) -> None:
    if not is_met:
        MISSED.append(f"{work}: {target}")


def row(work: str, against: str, theirs: Timing, ours: Timing, target: float, note: str = "") -> tuple[str, ...]:
    ratio = theirs.warm / ours.warm
    aim(work, f"{target:,g}×", ratio >= target)
    shown = f"{float(f'{ratio:.2g}'):,.0f}×" if ratio >= 10 else f"{ratio:.1f}×"
    return work + note, against, duration(theirs.warm), duration(ours.warm), duration(ours.first), shown


def alone(work: str, ours: Timing) -> tuple[str, ...]:
    """For work that no peer does."""
    return work, "", "", duration(ours.warm), duration(ours.first), ""
