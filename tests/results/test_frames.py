"""`to_frame` gives the numbers of a result, under names that say what they are."""

import sys

import numpy as np
import pandas as pd
import perceval
import pytest

import sfsun
from sfsun import Decomposition, Experiment, Photons, SfsunError, SizeError
from sfsun.core.tables import Tabular
from tests import references as ref

DIP = Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.8))
BINNED = Experiment(ref.haar(4), Photons((1, 1, 1, 0), overlap=0.7), detectors=[3, (0, 1)], efficiency=0.9)
COUNTS = {(2, 0): 450, (1, 1): 100, (0, 2): 450}


def test_every_result_that_prints_as_a_table_has_a_frame():
    classes = [value for name in sfsun.__all__ if isinstance(value := getattr(sfsun, name), type)]
    tabular = [each for each in classes if issubclass(each, Tabular)]
    assert len(tabular) >= 9 and all(hasattr(each, "to_frame") for each in tabular)


def test_the_dip():
    frame = DIP.decompose().to_frame()
    assert list(frame) == ["mode_0", "mode_1", "probability", "sector_2", "sector_1_1", "success_probability"]
    expected = [[2, 0, 0.45, 0.45, 0, 1], [1, 1, 0.1, 0, 0.1, 1], [0, 2, 0.45, 0.45, 0, 1]]
    np.testing.assert_allclose(frame, expected, atol=1e-14)
    pd.testing.assert_frame_equal(DIP.distribution().to_frame(), frame.iloc[:, :3])
    weights = DIP.photons.sector_weights().to_frame()
    assert weights.to_dict("list") == {"sector": [(2,), (1, 1)], "probability": pytest.approx([0.9, 0.1])}


@pytest.mark.parametrize("depth", [None, 1])
def test_a_frame_holds_what_the_file_does(depth, tmp_path):
    scan = BINNED.scan([0.2, 0.9], photons=lambda x: Photons((1, 1, 1, 0), overlap=x), depth=depth)
    for result in BINNED.decompose(depth=depth), scan:
        result.save(tmp_path / "saved.csv")
        pd.testing.assert_frame_equal(result.to_frame(), pd.read_csv(tmp_path / "saved.csv"), check_dtype=False)
    BINNED.decompose(depth=depth).to_frame().to_csv(tmp_path / "frame.csv", index=False)
    assert Decomposition.load(tmp_path / "frame.csv").depth == depth


def test_leading_sectors_are_never_called_a_probability():
    found = BINNED.decompose(depth=1)
    with pytest.warns(UserWarning, match="depth 1"):
        total = found.total
    for frame in found.to_frame(), total.to_frame():
        assert "probability" not in frame and frame["leading"].sum() == pytest.approx(1 - found.left_out)
    assert found.weights.to_frame()["left_out"].tolist() == [found.left_out] * 2
    with pytest.raises(SfsunError, match="depth"):
        sfsun.validate(BINNED, found.to_frame())


def test_frames_are_read_back(tmp_path):
    BINNED.save_samples(tmp_path / "shots.csv", 500, seed=1)
    results = sfsun.read_results(tmp_path / "shots.csv", BINNED)
    assert list(results.to_frame()) == ["mode_3", "mode_0_1", "counts"]
    for result in results, BINNED.distribution(), BINNED.decompose():
        report = sfsun.validate(BINNED, result.to_frame())
        assert report.ok and not report.notes
        result.to_frame().to_csv(tmp_path / "indexed.csv")
        assert sfsun.validate(BINNED, tmp_path / "indexed.csv").diagnosis == report.diagnosis


def test_a_frame_is_the_users_own():
    found = DIP.distribution()
    frame = found.to_frame()
    frame.loc[0, ["mode_0", "probability"]] = 7
    assert found[2, 0] == pytest.approx(0.45) and frame["mode_1"].dtype == np.int64


def test_a_verdict_merges_with_the_model():
    report = sfsun.validate(BINNED, BINNED.sample(2000, seed=1))
    both = report.to_frame().merge(BINNED.distribution().to_frame())
    assert len(both) == len(report.outcomes) == 10 and both["observed"].sum() == pytest.approx(1)
    np.testing.assert_allclose(both["expected"], both["probability"])


def test_a_verdict_on_bins_names_them():
    wide = Experiment(ref.haar(60), Photons([1] * 7 + [0] * 53))
    samples = wide.sample(100, seed=1)
    frame = sfsun.validate(wide, samples).to_frame()
    second = "mode_" + "_".join(map(str, range(15, 30)))
    assert frame[second] @ frame["observed"] == pytest.approx(samples[:, 15:30].sum(axis=1).mean())


def test_a_fit_and_a_certificate():
    fit = sfsun.fit(DIP, COUNTS, ["visibility", "efficiency"])
    rows = fit.to_frame().set_index("quantity")
    assert rows.loc["visibility"].tolist() == [pytest.approx(0.8, abs=1e-3), *fit.intervals["visibility"], True]
    assert np.isnan(rows.loc["efficiency[0]", "value"]) and not rows.loc["efficiency[0]", "determined"]
    assert sorted(fit.runs[0].to_frame()["observed"]) == [0.1, 0.45, 0.45]

    claim = sfsun.certify(DIP, COUNTS)
    first = claim.to_frame().iloc[0]
    assert (first["sector"], (first["low"], first["high"]), first["determined"]) == ((2,), claim.intervals[2,], True)
    assert first["low"] < 0.9 < first["high"]
    withheld = sfsun.certify(DIP, {(2, 0): 900, (1, 1): 100, (0, 2): 0}).to_frame()
    assert withheld.empty and list(withheld) == list(first.index)


def test_a_cross_check_and_a_state():
    rows = sfsun.cross_check(sfsun.Irrep(dynkin=(40,)), ref.haar(2)).to_frame().set_index("method")
    assert np.isnan(rows.loc["fock", "error"]) and "30 bosons" in rows.loc["fock", "skipped"]
    assert rows.loc["recursion", "error"] < 1e-13
    state = sfsun.BosonState({((1, 0), (0, 2)): 0.6, ((0, 1), (2, 0)): 0.8j}).to_frame()
    assert state.iloc[1].to_dict() == {"n_0_0": 0, "n_0_1": 1, "n_1_0": 2, "n_1_1": 0, "amplitude": pytest.approx(0.8j)}


def test_without_pandas_or_without_room(monkeypatch):
    found = DIP.distribution()
    monkeypatch.setenv("SFSUN_MAX_GB", "1e-7")
    with pytest.raises(SizeError, match="data frame of 3 rows"):
        found.to_frame()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(SfsunError, match="pip install pandas"):
        found.to_frame()


def test_a_name_that_is_a_formula_is_saved_as_text(tmp_path):
    circuit = perceval.BS(perceval.P("=phi"))
    found = sfsun.fit(Experiment(circuit, Photons((1, 0)), parameters={"=phi": 1}), {(1, 0): 75, (0, 1): 25}, "=phi")
    found.to_frame().to_csv(tmp_path / "fit.csv", index=False)
    assert (tmp_path / "fit.csv").read_text().splitlines()[1].startswith("'=phi,")
