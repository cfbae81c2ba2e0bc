"""`python -m benchmarks [SUITE ...]` prints Markdown tables of ratios from one run."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

from benchmarks.timing import HEADER, MISSED

SUITES = (
    "startup",
    "whole_matrices",
    "dfunctions",
    "coupling",
    "operators",
    "scaling",
    "sectors",
    "small_calls",
    "stacks",
    "leading",
    "emitters",
    "sources",
    "sampling",
    "output_state",
    "reading",
    "verdicts",
    "false_alarms",
    "fits",
    "certificates",
    "calibration",
    "coverage",
    "estimates",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SUITES):
        sys.exit(f"No suite is called {', '.join(unknown)}; choose among {', '.join(SUITES)}.")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "perceval-quandela", "piquasso", "qoptcraft")
    )
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}")
    for name in sys.argv[1:] or SUITES:
        suite = importlib.import_module(f"benchmarks.{name}")
        header = getattr(suite, "HEADER", HEADER)
        print(f"\n{suite.__doc__}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
        for row in suite.rows():
            print(f"| {' | '.join(row)} |", flush=True)
        while MISSED:
            print(f"\nMissed its target. {MISSED.pop(0)}")
