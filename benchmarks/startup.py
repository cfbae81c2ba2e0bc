"""Whole commands on examples/tritter.xbb, each in a new process"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import duration, measure

HEADER = ("Command", "First run, which compiles", "Later runs")
_TRITTER = str(Path(__file__).parents[1] / "examples" / "tritter.xbb")


def rows() -> Iterator[tuple[str, ...]]:
    for name, *arguments in (["--help"], ["decompose", _TRITTER, "--overlap", "0.9"], ["check", _TRITTER]):
        with tempfile.TemporaryDirectory() as cache:
            timing = measure(_run, lambda job=((name, *arguments), cache): job, 5)
        yield f"`sfsun {name}`", duration(timing.first), duration(timing.warm)


def _run(job: tuple[tuple[str, ...], str]) -> None:
    words, cache = job
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-m", "sfsun", *words], env=environment, capture_output=True, check=True)
