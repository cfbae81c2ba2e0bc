"""What `certify` takes, what it refuses, and how it reports."""

import gc
import json
import sys
import time
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import sfsun
from sfsun import BosonState, Experiment, Photons, SfsunError, SizeError, certify
from sfsun.cli.main import main
from tests import references as ref
from tests.analysis import internal_states as lab

matplotlib.use("agg")

STATE = lab.mixed(3)
TRUTH = lab.weight(STATE, (3,))
TRITTER = Experiment(ref.TRITTER, Photons((1, 1, 1)))
COUNTS = lab.drawn(lab.photon_counts(ref.TRITTER, STATE), 5000)
WIDE, INPUTS = ref.haar(6), (1, 1, 1, 0, 0, 0)


def holds(claim, width):
    low, high = claim.intervals[3,]
    return low <= TRUTH <= high < low + width


def test_the_stated_indistinguishability_is_not_used():
    claim = certify(TRITTER, COUNTS)
    up, down = (1, 0), (0, 1)
    for photons in (Photons((1, 1, 1), overlap=0), BosonState({(up, up, down): 1, (down, up, up): 1j})):
        assert certify(Experiment(ref.TRITTER, photons), COUNTS).intervals == claim.intervals
    assert "indistinguishability given with the photons is not used" in str(claim) and "one by one" in claim.diagnosis
    assert "One photon, and never two, enters each of the inputs 0, 1, 2." in claim.assumptions


def test_samples_in_any_order_and_listed_zeros_give_the_same_claim():
    samples = np.random.default_rng(0).permutation(np.repeat(list(COUNTS), list(COUNTS.values()), axis=0))
    assert certify(TRITTER, samples).intervals == certify(TRITTER, COUNTS).intervals
    fewer = {outcome: count for outcome, count in COUNTS.items() if outcome != (3, 0, 0)}
    assert certify(TRITTER, fewer).p_value == certify(TRITTER, fewer | {(3, 0, 0): 0}).p_value < 1e-9


def test_a_higher_confidence_widens_the_intervals():
    widths = [np.diff(certify(TRITTER, COUNTS, confidence=level).intervals[2, 1]) for level in (0.5, 0.95, 0.9999)]
    assert widths[0] < widths[1] < widths[2]


def test_coincidences_need_no_knowledge_of_the_loss():
    lossy = 0.7 * WIDE[:, :3] * [0.9, 0.5, 0.7]
    clicks = {}
    for outcome, value in lab.photon_counts(lossy, STATE).items():
        shown = tuple(min(count, 1) for count in outcome)
        clicks[shown] = clicks.get(shown, 0) + value
    counts = lab.drawn(clicks, 10**7)
    ideal = Experiment(WIDE, Photons(INPUTS))

    claim = certify(ideal, lab.coincidences(counts, 3))
    assert holds(claim, 0.1) and "need not be known" in str(claim)
    assert "taken as click" in str(claim) and "results list: 3." in str(claim)
    selected = certify(Experiment(WIDE, Photons(INPUTS), threshold=True, postselect=3), counts)
    assert selected.intervals == claim.intervals and selected.shots == claim.shots and "Set aside" in str(selected)

    assert "postselect=3" in certify(ideal, counts).diagnosis
    assert not certify(ideal, lab.coincidences(counts, 3), condition=False).ok
    dim = Experiment(WIDE, Photons(INPUTS, brightness=[0.81, 0.25, 0.49]), efficiency=0.49)
    assert holds(known := certify(dim, counts), 0.05) and "all loss" in str(known)
    assert not certify(Experiment(WIDE, Photons(INPUTS, brightness=0.5), efficiency=0.49), counts).ok


def test_a_herald_must_be_stated():
    counts = lab.drawn(lab.kept(lab.photon_counts(WIDE, STATE), lambda outcome: outcome[2] == 1), 100_000)
    claim = certify(Experiment(WIDE, Photons(INPUTS)), counts)
    assert not claim.ok and "Detector 2 always shows 1; if it heralds" in claim.diagnosis
    assert holds(certify(Experiment(WIDE, Photons(INPUTS), herald={2: 1}), counts), 0.3)


def test_a_perceval_processor_and_its_results():
    pcvl = pytest.importorskip("perceval")
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(WIDE)))
    processor.noise = pcvl.NoiseModel(indistinguishability=0.81, brightness=0.5, transmittance=0.8)
    processor.add_herald(5, 0)
    processor.min_detected_photons_filter(2)
    processor.with_input(pcvl.BasicState(INPUTS[:5]))
    low, high = certify(Experiment(processor), processor.probs(precision=0)["results"]).intervals[3,]
    assert low < (1 + 3 * 0.9**2 + 2 * 0.9**3) / 6 < high < low + 1e-4


def test_an_absent_total_counts_only_if_it_is_listed():
    """A perfect dip looks like a file from which the coincidences were left out."""
    experiment, singles = Experiment(ref.SPLITTER, Photons((1, 1)), threshold=True), {(1, 0): 500, (0, 1): 500}
    assert certify(experiment, singles).intervals[2,][0] == 0
    assert certify(experiment, singles | {(1, 1): 0}).intervals[2,][0] > 0.99
    assert certify(experiment, singles, condition=False).intervals[2,][0] > 0.99


def test_impossible_events_are_named():
    claim = certify(TRITTER, COUNTS | {(2, 1, 1): 2, (1, 0, 0): 1})
    assert not claim.ok and "(2,1,1) with 2 events; (1,0,0) with 1 event." in claim.diagnosis
    swap = Experiment([[np.cos(np.pi / 2), 1, 0], [1, 0, 0], [0, 0, 1]], Photons((1, 1, 0)))
    assert "(2,0,0) with 1 event" in certify(swap, {(1, 1, 0): 50, (2, 0, 0): 1}).diagnosis
    assert not certify(swap, {(0, 0, 2): 50}).ok


def test_probabilities():
    exact = lab.photon_counts(ref.TRITTER, STATE)
    claim = certify(TRITTER, exact, confidence=0.5)
    assert holds(claim, 1e-5) and claim.shots is claim.confidence is claim.p_value is None
    assert "confidence had no effect" in str(claim) and "tolerance had no" in str(
        certify(TRITTER, COUNTS, tolerance=0.1)
    )
    assert "give the counts" in certify(TRITTER, {outcome: count / 5000 for outcome, count in COUNTS.items()}).diagnosis
    rounded = {outcome: round(value, 3) for outcome, value in exact.items()}
    assert holds(certify(TRITTER, rounded, tolerance=5e-4), 0.02)


@pytest.mark.parametrize(
    ("photons", "message"),
    [
        (Photons((1, 1, 1), g2=0.01, g2_distinguishable=False), "g2_distinguishable"),
        (Photons((2, 1, 0)), "shared input"),
        (BosonState({(2, 1, 0): 1, (1, 1, 1): 1}), "superposition"),
        (BosonState({(1, 1, 0): 1, (1, 1, 1): 1}), "superposition"),
        (BosonState({(1, 1, 0): 1, (0, 1, 1): 1}), "superposition"),
        (Photons((1, 0, 0)), "at least 2"),
        (Photons((0, 0, 0)), "at least 2"),
    ],
)
def test_light_that_breaks_the_assumptions_is_refused(photons, message):
    with pytest.raises(SfsunError, match=message):
        certify(Experiment(ref.TRITTER, photons), COUNTS)


@pytest.mark.parametrize("option", ["confidence", "significance", "tolerance", "condition"])
@pytest.mark.parametrize("value", [95, -0.1, float("nan"), "high"])
def test_bad_options_are_named(option, value):
    with pytest.raises(SfsunError, match=option):
        certify(TRITTER, COUNTS, **{option: value})


def test_other_refusals():
    with pytest.raises(SfsunError, match="confidence"):
        certify(TRITTER, COUNTS, confidence=1)
    with pytest.raises(SfsunError, match="experiment must be"):
        certify(ref.TRITTER, COUNTS)
    with pytest.raises(SfsunError, match="no event that the experiment keeps"):
        certify(Experiment(ref.TRITTER, Photons((1, 1, 1)), postselect=2), COUNTS)
    with pytest.raises(SfsunError, match="a Certificate"):
        sfsun.plots.certificate(COUNTS)
    with pytest.raises(SizeError, match="up to 6 photons"):
        certify(Experiment(ref.haar(7), Photons((1,) * 7)), {(1,) * 7: 10})
    large, started = Experiment(ref.haar(60), Photons([1] * 6 + [0] * 54)), time.process_time()
    with pytest.raises(SizeError, match="Certifying 6 photons from 50,063,860 outcomes"):
        certify(large, {(1,) * 6 + (0,) * 54: 10})
    assert time.process_time() - started < 1


def test_printed_ends_are_rounded_outwards():
    claim = certify(TRITTER, COUNTS)
    rows = [line.split() for line in str(claim).splitlines() if line.startswith("(")]
    for (_, _, printed_low, printed_high), (low, high) in zip(rows, claim.intervals.values(), strict=True):
        assert low - 1e-3 < float(printed_low) <= low and high <= float(printed_high) < high + 1e-3


def test_the_command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("set_threshold", "freeze"):
        monkeypatch.setattr(gc, name, lambda *args: None)
    np.save("tritter.npy", ref.TRITTER)
    np.save("other.npy", ref.haar(3))
    rows = [f"{''.join(map(str, outcome))},{count},{count + 9}" for outcome, count in COUNTS.items()]
    Path("lab.csv").write_text("\n".join(["outcome,counts_net,counts_raw", *rows]))

    def run(line):
        monkeypatch.setattr(sys, "argv", f"sfsun certify {line} lab.csv --photons 1,1,1 --column counts_net".split())
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    status, text = run("tritter.npy --confidence 0.9 --json --output claim.svg")
    report, claim = json.loads(text), certify(TRITTER, COUNTS, confidence=0.9)
    assert (status, report["format"], report["version"], report["shots"]) == (0, "sfsun.certificate", 1, 5000)
    assert {tuple(row["partition"]): tuple(row["interval"]) for row in report["sectors"]} == claim.intervals
    assert "90% interval" in Path("claim.svg").read_text() and "counts_raw" in "".join(report["notes"])
    status, text = run("other.npy --output withheld.svg")
    assert status == 1 and "WITHHELD" in text and "withheld" in Path("withheld.svg").read_text()
    status, text = run("tritter.npy --g2 0.01 --no-g2-distinguishable")
    assert status == 2 and "g2" in text
