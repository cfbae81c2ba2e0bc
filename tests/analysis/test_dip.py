"""Delays beside an overlap, `fit_dip` with its files, and fits of a rate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfsun import Experiment, Photons, SfsunError, fit, fit_dip
from tests import emitters
from tests import references as ref
from tests.fits import covers

DELAYS = np.linspace(-4, 4, 21)
MEANS = 1000 * (1 - 0.9 * np.exp(-((0.8 * (DELAYS - 0.3)) ** 2)))
COUNTS = np.random.default_rng(0).poisson(MEANS)
TRUTH = {"visibility": 0.9, "centre": 0.3, "bandwidth": 0.8, "rate": 1000, "width": 2 * np.log(2) ** 0.5 / 0.8}


@given(st.integers(0, 99))
def test_delays_multiply_the_overlaps_at_zero_delay(seed):
    delays, gram = np.random.default_rng(seed).normal(size=3), ref.random_gram(3, seed)
    in_time = np.exp(-((0.7 * np.subtract.outer(delays, delays)) ** 2) / 2)
    assert Photons((1, 1, 1), delays=delays, bandwidth=0.7, gram=gram).gram == pytest.approx(gram * in_time)
    pair = Experiment(ref.SPLITTER, Photons((1, 1), delays=delays[:2], bandwidth=0.7, visibility=0.9))
    assert pair.probability((1, 1)) == pytest.approx((1 - 0.9 * in_time[0, 1] ** 2) / 2)


def test_the_intervals_cover_and_the_test_seldom_rejects():
    found = [fit_dip(DELAYS, np.random.default_rng(seed).poisson(MEANS)) for seed in range(80)]
    passed = [each for each in found if each.ok]
    assert len(passed) >= 76
    assert 0.91 < np.mean([covers(each, name, truth) for each in passed for name, truth in TRUTH.items()]) < 0.99


@pytest.mark.parametrize(("unit", "origin"), [(1e-13, 0), (0.01, 12.3), (1e4, -5e6)])
def test_the_units_of_the_delays_do_not_matter(unit, origin):
    plain, other = fit_dip(DELAYS, COUNTS), fit_dip(origin + unit * DELAYS, COUNTS)
    assert other.intervals["visibility"] == pytest.approx(plain.intervals["visibility"], abs=1e-3)
    assert (np.array(other.intervals["centre"]) - origin) / unit == pytest.approx(plain.intervals["centre"], abs=3e-3)
    assert np.array(other.intervals["width"]) / unit == pytest.approx(plain.intervals["width"], rel=3e-3)


def test_an_uneven_splitter_and_g2_are_allowed_for():
    splitter, rates = np.array([[0.6, 0.8j], [0.8j, 0.6]]), []
    for delay in DELAYS:
        overlap = (0.9 * np.exp(-(delay**2))) ** 0.5
        states = np.array([[[1, 0]], [[overlap, (1 - overlap**2) ** 0.5]]])
        counts = emitters.photon_counts(0.4**0.5 * splitter, emitters.emitted_cases([0, 1], states, 0.5, 0.05, None))
        rates.append(sum(p for outcome, p in counts.items() if min(outcome) > 0))
    experiment = Experiment(splitter, Photons((1, 1), brightness=0.5, g2=0.05), efficiency=0.4)
    counts = np.round(1e9 * np.array(rates))
    assert fit_dip(DELAYS, counts, experiment).values["visibility"] == pytest.approx(0.9, abs=1e-5)
    assert fit_dip(DELAYS, counts).values["visibility"] < 0.75
    loose = Experiment(splitter, experiment.photons, efficiency=0.4, uncertainty={"g2": 0.005})
    assert 0.005 < np.ptp(fit_dip(DELAYS, counts, loose).intervals["visibility"]) < 0.05


def test_noise_is_no_dip_and_a_drift_does_not_fit():
    for seed in range(5):
        assert "centre" in fit_dip(DELAYS, np.random.default_rng(seed).poisson(1000, 21)).undetermined
    assert fit_dip(DELAYS, np.round(MEANS * (1 + 0.05 * DELAYS))).diagnosis.startswith("DOES NOT FIT")


def test_a_fit_of_one_outcome_with_a_rate_agrees_with_the_dip():
    durations = np.resize([1, 3], 11)
    counts = np.random.default_rng(1).poisson(MEANS[::2] * durations)
    runs = [Experiment(ref.SPLITTER, Photons((1, 1), delays=[0, delay], bandwidth=1)) for delay in DELAYS[::2]]
    found = fit(runs, [{(1, 1): n} for n in counts], ["visibility", "delays", "bandwidth", "rate"], durations=durations)
    dip = fit_dip(DELAYS[::2], counts, durations=durations)
    assert found.intervals["visibility"] == pytest.approx(dip.intervals["visibility"], abs=2e-3)
    assert found.values["rate"] == pytest.approx(2 * dip.values["rate"], rel=1e-4)
    with pytest.raises(SfsunError, match='Add "rate"'):
        fit(runs, [{(1, 1): n} for n in counts], "bandwidth", durations=durations)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{delay} {count}"),
        ("Run 3\ndelay;counts\n", "{comma};{count}"),
        ("coincidences,position (mm)\n", "{count},{delay}"),
        ("# time,delay,singles,coincidences\n", "12:00:01,{delay},5000,{count}"),
    ],
)
def test_files(header, row, tmp_path):
    rows = (row.format(delay=f"{x:.1f}", comma=f"{x:.1f}".replace(".", ","), count=n) for x, n in zip(DELAYS, COUNTS))
    (tmp_path / "dip.csv").write_text(header + "\n".join(rows))
    found = fit_dip(tmp_path / "dip.csv")
    assert found.delays == pytest.approx(DELAYS) and found.coincidences.tolist() == COUNTS.tolist()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,5,7\n2,6,8", "Name the delays"),
        ("delay,rate (Hz)\n1,5\n2,6", "no raw counts"),
        ("delay,counts\nps,1/s\n1,5\n2,6", "no raw counts"),
        ("delay,Counts A,Singles B,C12\n1,5,5,5\n2,6,6,6", "Name the delays"),
        ("delay,counts\n1,5\n2,\n3,7", "line 3"),
        ("delay;counts\n1;1.200\n2;900", "decimal"),
        ("delay,counts\n1,5.5\n2,6\n3,7\n4,8", "raw counts"),
    ],
)
def test_a_file_in_doubt_is_refused(content, words, tmp_path):
    (tmp_path / "dip.csv").write_text(content)
    with pytest.raises(SfsunError, match=words):
        fit_dip(tmp_path / "dip.csv")
