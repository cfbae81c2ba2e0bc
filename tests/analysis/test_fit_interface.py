"""Refusals, the command, the figure and Ctrl-C."""

import gc
import json
import os
import signal
import sys
import threading
import time

import matplotlib
import numpy as np
import pytest

import sfsun
from sfsun import BosonState, Experiment, Photons, SfsunError, SizeError, fit
from sfsun.cli.main import main
from tests import references as ref
from tests.fits import counts

matplotlib.use("agg")

DIP, DATA = Experiment(ref.SPLITTER, Photons((1, 1))), {(2, 0): 441, (1, 1): 100, (0, 2): 459}
UNLIKE = Experiment(ref.TRITTER, Photons((1, 1, 1), gram=ref.random_gram(3)))


@pytest.mark.parametrize(
    ("experiment", "results", "vary", "message"),
    [
        (DIP, DATA, [], "names nothing"),
        (DIP, DATA, ["overlpa"], "none of overlap"),
        (DIP, DATA, ["g2", "g2"], "twice"),
        (DIP, DATA, ["overlap", "gram"], "one way"),
        (DIP, DATA, ["delays"], "needs a start"),
        (DIP, DATA, None, "vary must be"),
        (DIP, DATA, [["overlap"], ["g2"]], "each of the 1 runs"),
        (DIP, {(3, 0): 50}, ["overlap"], "No event is left"),
        (UNLIKE, {(1, 1, 1): 50}, ["overlap"], "pairs differ"),
        (Experiment(ref.SPLITTER, Photons((1, 1), states=[np.eye(2) / 2] * 2)), DATA, ["gram"], "mixed states"),
        (Experiment(ref.SPLITTER, BosonState({((1,), (1,)): 1})), DATA, ["g2"], "not given as Photons"),
        (ref.SPLITTER, DATA, ["overlap"], "must be an Experiment"),
        ([DIP, DIP], [DATA], ["overlap"], "each of the 2 runs"),
        ([DIP, DIP], [DATA, DIP.distribution()], ["overlap"], "mixes counts and probabilities"),
        ([DIP, Experiment(ref.SPLITTER, Photons((1, 1), overlap=0))], [DATA] * 2, ["overlap"], "Start them alike"),
    ],
)
def test_refusals(experiment, results, vary, message):
    with pytest.raises(SfsunError, match=message):
        fit(experiment, results, vary)


def test_a_circuit_file_is_fitted_as_it_was_read(tmp_path):
    (path := tmp_path / "c.xbb").write_text("name c\nversion 1.0\nBSgate({t}, 0) | [0, 1]\n")
    model = Experiment(path, Photons((1, 1)), parameters={"t": 0.5})
    before = fit(model, DATA, ["t"]).values
    path.write_text("name c\nversion 1.0\nBSgate(2 * {t}, 0) | [0, 1]\n")
    assert fit(model, DATA, ["t"]).values == before
    path.unlink()
    assert fit(model, DATA, ["t"]).values == before


def test_a_fit_too_large_is_refused_before_any_trial(monkeypatch):
    monkeypatch.setattr("sfsun.analysis.model.Run.__init__", None)
    model = Experiment(ref.haar(16), Photons([1] * 7 + [0] * 9))
    with pytest.raises(SizeError, match="Fitting gram to 170,544 outcomes"):
        fit(model, {(2,) + (1,) * 5 + (0,) * 10: 2}, ["gram"], condition=False)


def test_an_interrupt_stops_the_fit():
    model = Experiment(ref.haar(8), Photons([1] * 4 + [0] * 4, overlap=0.9), efficiency=[0.5] * 8)
    data, sent = counts(model, 10_000), []

    def interrupt():
        started = time.process_time()
        while time.process_time() < started + 0.3:
            time.sleep(0.01)
        sent.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # importing Perceval replaces it
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        fit(model, data, ["gram", "efficiency"])
    assert time.process_time() - sent[0] < 1


def test_lists_of_detectors_may_be_longer_than_the_starting_model_allows(tmp_path):
    data = counts(Experiment(ref.SPLITTER, Photons((1, 1), g2=0.05), efficiency=0.7), 20_000)
    rows = [f'"{[0] * first + [1] * second}",{count}\n' for (first, second), count in data.items()]
    (path := tmp_path / "lab.csv").write_text("".join(rows))
    model = Experiment(ref.SPLITTER, Photons((1, 1)), efficiency=0.7)
    assert fit(model, path, ["g2"]).values == fit(model, data, ["g2"]).values == {"g2": pytest.approx(0.05, abs=0.01)}


def test_a_parameter_of_the_prepared_photons_is_refused(tmp_path):
    (path := tmp_path / "c.xbb").write_text("name c\nversion 1.0\nFock({n}) | 0\nBSgate(0.7, 0) | [0, 1]\n")
    with pytest.raises(SfsunError, match="n cannot be varied: It changes the light"):
        fit(Experiment(path, parameters={"n": 2}), DATA, ["n"])


def test_one_table_with_a_column_for_each_run(tmp_path):
    (path := tmp_path / "lab.csv").write_text("outcome,monday,tuesday\n20,441,880\n11,100,200\n02,459,920\n")
    found = fit([DIP, DIP], path, ["visibility"], column=["monday", "tuesday"])
    assert [run.shots for run in found.runs] == [1000, 2000] and found.values["visibility"] == pytest.approx(
        0.8, abs=1e-4
    )
    axes = sfsun.plots.fit_result(found, run=1).axes[0]
    assert [bar.get_height() for bar in axes.patches] == pytest.approx([0.45, 0.45, 0.1], abs=1e-4)
    assert "visibility = 0.800" in axes.texts[0].get_text()


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("set_threshold", "freeze"):
        monkeypatch.setattr(gc, name, lambda *args: None)
    (tmp_path / "c.xbb").write_text("name c\nversion 1.0\nFock(1) | 0\nFock(1) | 1\nBSgate({t}, 0) | [0, 1]\n")
    (tmp_path / "lab.txt").write_text("fired\tcounts\n1 2\t100\n1 1\t441\n2 2\t459\n")

    def run(options, status=0):
        monkeypatch.setattr(sys, "argv", f"sfsun fit c.xbb lab.txt --first-detector 1 {options}".split())
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, out + err
        return out + err

    return run


def test_the_command(command, tmp_path):
    printed = json.loads(command(f"--parameter t={np.pi / 4} --vary gram --json -o fit.json -o fit.png"))
    assert printed == json.loads((tmp_path / "fit.json").read_text()) and (tmp_path / "fit.png").exists()
    assert (printed["format"], printed["version"], printed["ok"], printed["shots"]) == ("sfsun.fit", 1, True, 1000)
    assert printed["values"]["gram"]["real"][0][1] == pytest.approx(0.8**0.5, abs=1e-4)

    angle = json.loads(command("--parameter t=0.5 --vary t --json"))["values"]["t"]
    assert np.cos(2 * angle) ** 2 == pytest.approx(0.1, abs=1e-4)
    assert json.loads(command("--parameter t=0.3 --vary overlap --json", 1))["intervals"] == {"overlap": [None, None]}
    assert "none of" in command("--parameter t=0.3 --vary theta", 2)
    assert "must end in" in command("--parameter t=0.3 --vary t -o fit.txt", 2)
