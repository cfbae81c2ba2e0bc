"""What was recorded, and events that cannot be."""

import numpy as np
import pytest

from sfsun import Experiment, validate
from tests.analysis.labs import counted, first, haar

U, PHOTONS = haar(6), first(3, 6, overlap=0.9)
THREE_FOLDS = Experiment(U, PHOTONS, threshold=True, postselect=3)
FOUR_FOLD = (1, 1, 1, 1, 0, 0)


def assert_fitted(report, overlap=0.9):
    low, high = report.overlap_fit.interval
    assert low - 0.01 < overlap < high + 0.01 and high - low < 0.2


def test_three_fold_clicks_behind_heavy_loss():
    report = validate(Experiment(U, PHOTONS, efficiency=0.05), counted(THREE_FOLDS, 2000))
    assert report.ok and "click" in report.diagnosis and "3-fold" in report.diagnosis
    assert_fitted(report)


def test_one_four_fold_is_named_and_the_rest_is_judged():
    lossy = Experiment(U, PHOTONS, efficiency=0.4)
    report = validate(lossy, counted(THREE_FOLDS, 5000) | {FOUR_FOLD: 1})
    assert (report.ok, report.p_value, report.shots, set(report.slips)) == (False, 0, 5001, {"g2", "dark_counts"})
    assert "1 event is impossible and set aside, (1,1,1,1,0,0)" in report.diagnosis
    assert "The other 5,000 are consistent" in report.diagnosis and "Check the circuit" not in report.diagnosis
    assert report.total_variation < 0.05 and report.worst(1)[0][0] == FOUR_FOLD
    assert_fitted(report)

    transposed = counted(Experiment(U.T, PHOTONS, threshold=True, postselect=3), 5000)
    report = validate(lossy, transposed | {FOUR_FOLD: 1})
    assert report.slips == ("transposed",) and "do not fit it either" in report.diagnosis


@pytest.mark.parametrize(
    ("keywords", "stray", "reason"),
    [
        ({"threshold": True}, (2, 1, 0, 0, 0, 0), "more than it can"),
        ({"herald": {0: 1}}, (0, 1, 1, 1, 0, 0), "herald or postselect"),
        ({}, (0, 2, 0, 0, 0, 0), "loses none"),
        ({}, (0, 1000, 0, 0, 0, 0), "3 detections at most"),
    ],
)
def test_each_kind_of_impossible_event(keywords, stray, reason):
    experiment = Experiment(U, PHOTONS, **keywords)
    counts = counted(experiment, 3000)
    report = validate(experiment, counts | {stray: 2})
    assert not report.ok and reason in report.diagnosis and "The other 3,000 are consistent" in report.diagnosis
    assert validate(experiment, counts | {stray: 0}).ok
    report = validate(experiment, {stray: 50})
    assert not report.ok and "cannot give 50 of the 50" in report.diagnosis and report.overlap_fit is None


def test_clicks_totals_and_heralds_together():
    photons = first(4, 6, overlap=0.9, brightness=0.5, g2=0.02)
    lab = Experiment(U, photons, efficiency=0.1, threshold=True, herald={0: 1, 5: 0}, postselect=3)
    report = validate(Experiment(U, photons, efficiency=0.1), counted(lab, 20_000))
    assert report.ok and len(report.notes) == 3 and "1 on detector 0, 0 on detector 5" in report.notes[2]
    assert_fitted(report)


def test_a_dead_detector_is_no_herald():
    report = validate(THREE_FOLDS, counted(THREE_FOLDS, 3000, keep=lambda outcome: not outcome[5]))
    assert not report.ok and "herald={5: 0}" in report.diagnosis


def test_complete_data_are_not_conditioned():
    for keywords in ({}, {"efficiency": 0.5}, {"pixels": 2}, {"threshold": True, "dark_counts": 0.01}):
        experiment = Experiment(U, PHOTONS, **keywords)
        assert validate(experiment, counted(experiment, 1000)).notes == ()


def test_few_clicks_are_no_false_alarm():
    """Where it is in doubt whether anything was left out."""
    lossless = Experiment(U, PHOTONS)
    alarms = [not validate(lossless, counted(THREE_FOLDS, 16, seed)).ok for seed in range(30)]
    assert np.sum(alarms) <= 2
