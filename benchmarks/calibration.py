"""`characterize`, from 100,000 singles for each input and 20,000 coincidences for each pair. No peer does this job."""

import time

import numpy as np

import sfsun
from tests import chips

HEADER = ("Chip", "Modes", "1 − fidelity: median; worst", "Its error over the stated one", "Time")


def rows(runs=5):
    for kind, modes in [(kind, modes) for modes in (6, 12) for kind in ("Haar", "Fourier", "real", "zeros")]:
        misses, ratios, seconds = [], [], []
        for seed in range(runs):
            random, matrix = np.random.default_rng(seed), chips.chip_of_kind(kind, modes, seed)
            t = np.sqrt(random.uniform(0.6, 1, (modes, 1))) * matrix
            data = chips.singles(t, 100_000, random), chips.pairs(t, 0.92, 20_000, random)
            start = time.perf_counter()
            chip = sfsun.characterize(*data, significance=0)
            seconds.append(time.perf_counter() - start)
            misses.append(chips.infidelity(chip.matrix, matrix))
            ratios.append(
                np.linalg.norm(chip.matrix - chips.aligned(chip.matrix, matrix)) / np.linalg.norm(chip.matrix_error)
            )
        ratio = np.sqrt(np.mean(np.square(ratios)))
        yield (
            kind,
            str(modes),
            f"{np.median(misses):.0e}; {max(misses):.0e}",
            f"{ratio:.2f}",
            f"{np.median(seconds):.2g} s",
        )
