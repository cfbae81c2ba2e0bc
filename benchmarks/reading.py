"""Reading a million samples, and counting their distinct outcomes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import sfsun
from benchmarks.timing import RANDOM, haar, measure, require_agreement, row
from sfsun.files.output import csv_rows

SHOTS = 1_000_000


def rows() -> Iterator[tuple[str, ...]]:
    for photons, modes in ((4, 8), (12, 24)):
        with tempfile.TemporaryDirectory() as folder:
            yield from _rows(photons, modes, Path(folder))


def _by_pandas(path: Path) -> pd.Series:
    frame = pd.read_csv(path, header=None, dtype=np.int8) if path.suffix == ".csv" else pd.DataFrame(np.load(path))
    return frame.value_counts(sort=False)


def _rows(photons: int, modes: int, folder: Path) -> Iterator[tuple[str, ...]]:
    experiment = sfsun.Experiment(haar(modes), sfsun.Photons([1] * photons + [0] * (modes - photons)))
    samples = RANDOM.multinomial(photons, np.full(modes, 1 / modes), SHOTS)
    (folder / "samples.csv").write_bytes(csv_rows(samples))
    np.save(folder / "samples.npy", samples)
    for path in sorted(folder.iterdir()):
        results = sfsun.read_results(path, experiment)
        require_agreement(results.values @ results.outcomes, samples.sum(axis=0))
        ours = measure(lambda path: sfsun.read_results(path, experiment), lambda path=path: path, 1)
        theirs = measure(_by_pandas, lambda path=path: path, 1)
        require_agreement(np.sort(results.values), np.sort(_by_pandas(path)))
        work = f"{path.suffix}, {photons} photons in {modes} modes, {len(results.values):,} distinct"
        yield row(work, "pandas, `value_counts`", theirs, ours, 0.2)
