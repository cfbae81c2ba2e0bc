"""Reading a million samples, against `numpy.loadtxt`, which only parses them. A ratio of 0.2 is five times its time."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sfsun
from benchmarks.timing import RANDOM, haar, measure, require_agreement, row
from sfsun.files.output import csv_rows

SHOTS = 1_000_000


def rows() -> Iterator[tuple[str, ...]]:
    for photons, modes in ((4, 8), (12, 24)):
        with tempfile.TemporaryDirectory() as folder:
            yield from _rows(photons, modes, Path(folder))


def _rows(photons: int, modes: int, folder: Path) -> Iterator[tuple[str, ...]]:
    experiment = sfsun.Experiment(haar(modes), sfsun.Photons([1] * photons + [0] * (modes - photons)))
    samples = RANDOM.multinomial(photons, np.full(modes, 1 / modes), SHOTS)
    (folder / "samples.csv").write_bytes(csv_rows(samples))
    np.save(folder / "samples.npy", samples)
    theirs = measure(lambda path: np.loadtxt(path, delimiter=","), lambda: folder / "samples.csv", 1)
    for path in sorted(folder.iterdir()):
        results = sfsun.read_results(path, experiment)
        require_agreement(results.values @ results.outcomes, samples.sum(axis=0))
        ours = measure(lambda path: sfsun.read_results(path, experiment), lambda path=path: path, 1)
        work = f"{path.suffix}, {photons} photons in {modes} modes, {len(results.values):,} distinct"
        yield row(work, "loadtxt", theirs, ours, 0.2)
