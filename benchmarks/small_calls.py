"""Small jobs, where the work around the kernel decides. Ours start from the matrix, and build the `Experiment`."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import perceval as pcvl

import sfsun
from benchmarks.sampling import Lab
from benchmarks.timing import Timing, haar, require_agreement, row

_ROUNDS = 15
_CALLS = 200  # of one job in a round


def in_turn(size: int, *jobs: Callable[[np.ndarray], Any], calls: int = _CALLS) -> list[Timing]:
    """The time for each matrix of a stack. The jobs take turns, so that a busy spell of the machine meets them all."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(_ROUNDS + 1):
        stack = haar(size, calls)
        for job, taken in zip(jobs, times):
            started = time.perf_counter()
            job(stack)
            taken.append((time.perf_counter() - started) / calls)
    return [Timing(first * calls, statistics.median(warm)) for first, *warm in times]


def each(call: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], None]:
    def run(stack: np.ndarray) -> None:
        for U in stack:
            call(U)

    return run


def distributions(n: int, target: float) -> Iterator[tuple[str, ...]]:
    occupations = [1] * n + [0] * n
    photons, backend, state = sfsun.Photons(occupations), pcvl.SLOSBackend(), pcvl.BasicState(occupations)
    experiment = sfsun.Experiment(np.eye(2 * n), photons)

    def slos(U: np.ndarray) -> Any:
        backend.set_circuit(pcvl.Unitary(pcvl.Matrix(U)))
        return backend.all_prob(state)

    def ours(U: np.ndarray) -> sfsun.Distribution:
        return sfsun.Experiment(U, photons).distribution()

    def scan(stack: np.ndarray) -> sfsun.Scan:
        return experiment.scan(range(len(stack)), circuit=lambda k: stack[int(k)], by_sector=False)

    stack = haar(2 * n, 2)
    require_agreement(ours(stack[1]).probabilities, slos(stack[1]))
    require_agreement(scan(stack).probabilities[1], slos(stack[1]))
    theirs, call, point = in_turn(2 * n, each(slos), each(ours), scan)
    yield row(f"Distribution, {n} identical photons in {2 * n} modes", "Perceval SLOS", theirs, call, target)
    yield row("The same, as a point of a scan", "The call above", call, point, 1)


def short_run(lab: Lab) -> tuple[str, ...]:
    """The `sampling` suite checks that both sides draw from the same distribution."""
    jobs = each(lambda U: lab.theirs(U, 200)), each(lambda U: lab.ours(U).sample(200))
    return row(f"{lab}, 200 shots", "Perceval", *in_turn(lab.width, *jobs, calls=3), 1)


def rows() -> Iterator[tuple[str, ...]]:
    yield from distributions(3, 0.7)
    yield from distributions(4, 0.7)
    yield from map(short_run, [Lab(3, 1, 1), Lab(8, 1, 1), Lab(20, 0.25, 1), Lab(24, 0.93, 0.3)])
