"""How often a 95% interval holds the truth, over the whole chain from a calibration to three photons in 6 modes."""

import itertools
import sys

import numpy as np

import sfsun
from tests import chips

HEADER = (
    "Chip",
    "Known by",
    "Runs",
    "Rejected by the calibration; by `validate`",
    "`fit` holds the visibility",
    "`certify` holds the weight",
    "Withheld",
    "Its width: median; 90th percentile",
)

VISIBILITY, INPUTS, EVENTS = 0.92, (1, 1, 1, 0, 0, 0), 100_000
WEIGHT = (1 + 3 * VISIBILITY + 2 * VISIBILITY**1.5) / 6  # perm(S) / 3!
EMITTERS = {"brightness": 0.3, "g2": 0.01}
CASES = (
    ("Haar", "a calibration"),
    ("Fourier", "a calibration"),
    ("real", "a calibration"),
    ("Haar", "a calibration, with g2 = 0.01 ± 0.001"),
    ("Haar", "entries to 0.01"),
)


def lab(kind, known_by, random):
    """The experiment as a lab would state it, whether its calibration passed, and its three-photon counts."""
    matrix, efficiency = chips.chip_of_kind(kind, 6, int(random.integers(10**6))), random.uniform(0.3, 0.5, 6)
    t = np.sqrt(efficiency)[:, None] * matrix
    photons = sfsun.Photons(INPUTS, visibility=VISIBILITY)
    if "g2" in known_by:
        return with_second_photons(matrix, efficiency, random)
    counts = chips.drawn(chips.coincidences(t, (0, 1, 2), VISIBILITY), EVENTS, random)
    if "entries" in known_by:
        options = {"efficiency": efficiency, "uncertainty": {"matrix": 0.01}}
        return sfsun.Experiment(chips.off_by(matrix, 0.01, random), photons, threshold=True, **options), True, counts
    chip = sfsun.characterize(chips.singles(t, 100_000, random), chips.pairs(t, VISIBILITY, 20_000, random))
    return sfsun.Experiment(chip, photons, threshold=True) if chip.ok else None, chip.ok, counts


def with_second_photons(matrix, efficiency, random):
    """The pairs come from the same emitters. Their counts are drawn from sfsun, whose emitters the tests check."""

    def counts(inputs, events):
        photons = sfsun.Photons([int(k in inputs) for k in range(6)], visibility=VISIBILITY, **EMITTERS)
        experiment = sfsun.Experiment(matrix, photons, threshold=True, efficiency=efficiency, postselect=len(inputs))
        return chips.drawn(dict(experiment.distribution()), events, random)

    g2 = EMITTERS["g2"] + random.normal(0, 0.001)
    singles = chips.singles(np.sqrt(efficiency)[:, None] * matrix, 100_000, random)
    chip = sfsun.characterize(
        singles, {pair: counts(pair, 20_000) for pair in itertools.combinations(range(6), 2)}, g2=g2
    )
    photons = sfsun.Photons(INPUTS, visibility=VISIBILITY, brightness=EMITTERS["brightness"], g2=g2)
    options = {"threshold": True, "efficiency": efficiency.max(), "uncertainty": {"g2": 0.001}}
    return sfsun.Experiment(chip, photons, **options) if chip.ok else None, chip.ok, counts((0, 1, 2), EVENTS)


def rows(runs=30, cases=CASES):
    for kind, known_by in cases:
        rejected, fits, claims, withheld = [0, 0], [], [], 0
        for seed in range(runs):
            experiment, is_calibrated, counts = lab(kind, known_by, np.random.default_rng(seed))
            rejected[0] += not is_calibrated
            if not is_calibrated:
                continue
            rejected[1] += not sfsun.validate(experiment, counts).ok
            if (found := sfsun.fit(experiment, counts, "visibility")).ok:
                fits.append(found.intervals["visibility"])
            if (claim := sfsun.certify(experiment, counts)).ok:
                claims.append(claim.intervals[3,])
            withheld += not claim.ok
        held = (
            np.mean([low <= truth <= high for low, high in each])
            for each, truth in ((fits, VISIBILITY), (claims, WEIGHT))
        )
        widths = np.ptp(claims, axis=1)
        width = f"{np.median(widths):.3f}; {np.quantile(widths, 0.9):.3f}"
        yield (
            kind,
            known_by,
            str(runs),
            f"{rejected[0]}; {rejected[1]}",
            *(f"{share:.1%}" for share in held),
            str(withheld),
            width,
        )


if __name__ == "__main__":
    chosen = [CASES[int(number)] for number in sys.argv[2:]] or CASES
    for row in rows(int(sys.argv[1]), chosen):
        print(f"| {' | '.join(row)} |", flush=True)
