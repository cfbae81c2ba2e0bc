"""Reading a million rows, of samples or of a time tagger's counts, and adding up their distinct outcomes."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import sfsun
from benchmarks.timing import RANDOM, haar, measure, peak_bytes, require_agreement, row
from sfsun.files.output import csv_rows

SHOTS = 1_000_000


def rows() -> Iterator[tuple[str, ...]]:
    for photons, modes in ((4, 8), (12, 24)):
        with tempfile.TemporaryDirectory() as folder:
            yield from _rows(photons, modes, Path(folder))
    for times in ("seconds", "ISO times"):
        with tempfile.TemporaryDirectory() as folder:
            yield _time_tagger(times, Path(folder, "tagger.csv"))


def _time_tagger(times: str, path: Path) -> tuple[str, ...]:
    """Each second has a row for each of the 20 triples of 6 detectors."""
    experiment = sfsun.Experiment(haar(6), sfsun.Photons((1, 1, 1, 0, 0, 0)), threshold=True)
    triples = [" ".join(triple) for triple in itertools.combinations("123456", 3)]
    seconds = np.arange(SHOTS // len(triples))
    clock = seconds if times == "seconds" else np.datetime_as_string(np.datetime64("2024-03-01T12:00:00") + seconds)
    table = {"time": clock.repeat(len(triples)), "detectors": triples * len(seconds)}
    pd.DataFrame(table | {"counts": RANDOM.poisson(500, SHOTS)}).to_csv(path, index=False)

    def by_us(path: Path) -> np.ndarray:
        return sfsun.read_results(path, experiment, first_detector=1).values[::-1]

    def by_pandas(path: Path) -> pd.Series:
        return pd.read_csv(path).groupby("detectors")["counts"].sum()

    require_agreement(by_us(path), by_pandas(path))
    ours, theirs = (measure(read, lambda: path, 3) for read in (by_us, by_pandas))
    work = f"time,detectors,counts with {times}, in {peak_bytes(lambda: by_us(path)) / 1e6:.0f} MB"
    return row(work, "pandas, `read_csv` and `groupby`", theirs, ours, 1 / 3)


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
