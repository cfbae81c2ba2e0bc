"""Clebsch-Gordan coefficients, for every irrep in a product, with no cache on either side"""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator

import sfsun
from benchmarks.timing import Timing, duration, measure, require_agreement, row
from sfsun.core import memo

PRODUCTS = {
    "SU(3), 27 ⊗ 27": ((2, 2), (2, 2)),
    "SU(4), 15 ⊗ 20": ((1, 0, 1), (1, 1, 0)),
    "SU(4), 15 ⊗ 20′": ((1, 0, 1), (0, 2, 0)),
}
REPEATS = 3

# racah-py needs Python 3.12 or newer and keeps its results, so each run is a new process of RACAH_PYTHON.
_PEER = """
import json, sys, time
import numpy, racah
a, b = map(racah.Irrep, json.loads(sys.argv[1]))
started = time.perf_counter()
found = [(c.dynkin, racah.clebsch_gordan(a, b, c)) for c, _ in racah.fusion(a, b)]
seconds = time.perf_counter() - started
print(json.dumps([seconds, sorted((dynkin, float(((C**2).sum(axis=3) ** 2).sum())) for dynkin, C in found)]))
"""


def ours(labels: tuple[tuple[int, ...], ...]) -> list[float]:
    """For each irrep, Σ (Σ_μ C²)², which depends on neither the gauge nor the order of the states."""
    memo.clear()
    a, b = (sfsun.Irrep(dynkin=dynkin) for dynkin in labels)
    irreps = sorted(sfsun.tensor_product(a, b), key=lambda c: c.dynkin)
    return [((sfsun.clebsch_gordan(a, b, c) ** 2).sum(axis=0) ** 2).sum() for c in irreps]


def theirs(labels: tuple[tuple[int, ...], ...]) -> tuple[Timing, list[float]] | None:
    command = [os.environ.get("RACAH_PYTHON", sys.executable), "-c", _PEER, json.dumps(labels)]
    times = []
    for _ in range(REPEATS):
        done = subprocess.run(command, capture_output=True, text=True)
        if "No module named 'racah'" in done.stderr:
            return None
        done.check_returncode()
        seconds, sums = json.loads(done.stdout)
        times.append(seconds)
    return Timing(times[0], statistics.median(times)), [value for _, value in sums]


def rows() -> Iterator[tuple[str, ...]]:
    for name, labels in PRODUCTS.items():
        timing, peer = measure(ours, lambda labels=labels: labels, REPEATS), theirs(labels)
        if peer is None:
            missing = "not run: set RACAH_PYTHON to a Python that has it"
            yield name, "racah-py", missing, duration(timing.warm), duration(timing.first), ""
        else:
            require_agreement(ours(labels), peer[1], 1e-8)
            yield row(name, "racah-py", peer[0], timing, 1)
