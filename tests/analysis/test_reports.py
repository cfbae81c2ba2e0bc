"""A report prints no noise as digits, and says what it did not use."""

import gc
import json
import re
import sys

import numpy as np
import pytest

from sfsun import Experiment, Photons, check_program, validate
from sfsun.cli.main import main
from sfsun.plugin import sf
from tests import references as ref

HOM = Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.8))
COUNTS, PROBABILITIES = {(2, 0): 450, (1, 1): 100, (0, 2): 440}, {(2, 0): 0.45, (1, 1): 0.1, (0, 2): 0.45}


def test_rounding_is_not_printed():
    tritter = Experiment(ref.TRITTER, Photons((1, 1, 1)))
    exact = {(1, 1, 1): 1 / 3, (3, 0, 0): 2 / 9, (0, 3, 0): 2 / 9, (0, 0, 3): 2 / 9}
    for report in (
        validate(tritter, exact),
        validate(tritter, {(2, 1, 0): 1e-33}, partial=True),
        validate(tritter, {(1, 1, 1): 300, (3, 0, 0): 200, (0, 3, 0): 200, (0, 0, 3): 200, (2, 1, 0): 5}),
    ):
        assert not re.search(r"\de-[1-9]\d", str(report).replace(re.search(r"\(tol.*|$", str(report))[0], ""))
    assert "to rounding" in validate(tritter, exact).diagnosis
    assert "+1.0e-12" in str(validate(tritter, exact | {(1, 1, 1): 1 / 3 + 1e-12}))


def test_an_overlap_that_the_data_cannot_show_is_not_printed():
    apart = Experiment(np.eye(2), Photons((1, 1), overlap=0.5), efficiency=0.5)
    assert "overlap: undetermined" in str(validate(apart, dict.fromkeys([(0, 0), (0, 1), (1, 0), (1, 1)], 100)))


@pytest.mark.parametrize(
    ("results", "option"),
    [
        (COUNTS, {"tolerance": 0.1}),
        (PROBABILITIES, {"significance": 0.05}),
        (PROBABILITIES, {"condition": False}),
        (HOM.distribution(), {"values": "counts"}),
        (COUNTS, {"values": "samples"}),
    ],
)
def test_an_option_without_effect_is_named(results, option):
    assert validate(HOM, results).notes == ()
    report = validate(HOM, results, **option)
    assert report.ok and re.match(rf"{next(iter(option))}\S* had no effect", report.notes[0])
    assert report.diagnosis.endswith(report.notes[0])


def test_the_command_asks_for_a_column_and_takes_one(tmp_path, monkeypatch, capsys):
    np.save(tmp_path / "b.npy", ref.SPLITTER)
    (tmp_path / "r.csv").write_text("outcome,counts_expected,counts_measured\n20,500,250\n11,0,500\n02,500,250")
    monkeypatch.chdir(tmp_path)
    for name in ("set_threshold", "freeze"):
        monkeypatch.setattr(gc, name, lambda *args: None)

    def run(*flags):
        monkeypatch.setattr(sys, "argv", ["sfsun", "validate", "b.npy", "r.csv", "--photons", "1,1", *flags])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr()

    status, printed = run()
    assert status == 2 and "--column" in printed.err
    status, printed = run("--column", "counts_measured", "--json")
    report = json.loads(printed.out)
    assert (status, report["slips"]) == (1, ["distinguishable"]) and "_noise" not in report
    (tmp_path / "r.csv").write_text("outcome,frequency\n20,0.25\n11,0.5\n02,0.25")
    report = json.loads(run("--shots", "1000", "--json")[1].out)
    assert (report["shots"], report["slips"], report["rules_out"]) == (1000, ["distinguishable"], ["uniform"])


def test_check_program_says_what_it_left_out():
    program = sf.Program(2)
    with program.context as q:
        sf.ops.Fock(1) | q[0]
        sf.ops.MeasureFock() | q[1]
    assert check_program(program).diagnosis.endswith("to rounding. Its measurements were not compared.")
    program = sf.Program(2)
    with program.context as q:
        sf.ops.Fock(1) | q[0]
        sf.ops.MeasureFock() | q[1]
        sf.ops.MZgate(0, 0.3) | q
    assert "all from Operation 2 on" in check_program(program).diagnosis
