import gc
import json
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import sfsun
from sfsun.cli.main import main
from tests import references as ref
from tests.processes import python

TRITTER = str(ref.ROOT / "examples" / "tritter.xbb")


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("set_threshold", "freeze"):
        monkeypatch.setattr(gc, name, lambda *args: None)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["sfsun", *(TRITTER if word == "TRITTER" else word for word in line.split())])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, out + err
        return err if status == 2 else json.loads(out) if "--json" in line else out

    return run


def compilations_in_a_new_process(*words):
    code = "import numba.core.event, sfsun.cli.main\n"
    code += "with numba.core.event.install_recorder('numba:compile') as recorder:\n"
    code += f"    sfsun.cli.main.app({list(words)}, standalone_mode=False)\n"
    code += "print(len(recorder.buffer))"
    return int(python(code).split()[-1])


def test_check(command, tmp_path):
    report = command("check TRITTER --json")
    assert report["ok"] and report["host"]["ok"] and report["version"] == 1
    assert [irrep["partition"] for irrep in report["irreps"]] == [[3, 0, 0], [2, 1, 0], [1, 1, 1]]
    assert all(row["error"] < 1e-12 for irrep in report["irreps"] for row in irrep["methods"])
    assert compilations_in_a_new_process("check", TRITTER) == 0
    (tmp_path / "swap.xbb").write_text("name swap\nversion 1.0\nFock(1) | 0\nMZgate(0, 0.4) | [0, 1]\n")
    assert "line 4: MZgate" in command("check swap.xbb --modes 3", 1)
    assert "DISAGREEMENT" in command("check TRITTER --dynkin 2,2 --tolerance 0 --no-host", 1)
    np.save("wide.npy", ref.haar(12))
    assert "16 entries only" in command("check wide.npy --partition 3,2,1 --seconds 2")
    assert "too large" in command("check TRITTER --seconds 0", 2)


def test_basis_and_dmatrix(command):
    assert command("basis --partition 2,1 --n 3 --json")["states"][5]["irreps"] == [[1, 1], [0]]
    assert "first 3 states" in command("basis --dynkin 90,90,90 --limit 3")
    assert "sqrt(2)*a_0_0**2/2" in command("basis --dynkin 2 --bosons")
    command("dmatrix TRITTER --partition 1 -o d.csv")
    np.testing.assert_allclose(sfsun.read_matrix("d.csv"), ref.TRITTER, atol=1e-15)
    assert command("dmatrix d.csv --dynkin 1,0 --json")["imag"][1][1] == pytest.approx(0.5)
    assert complex(command("dmatrix --dynkin 2 --angles 0,1,0 --entry 1,1")) == pytest.approx(np.cos(1))
    assert r"D_{0,1} &= \sqrt{2} U_{0 0} U_{0 1}" in command("dmatrix --dynkin 2 --symbolic --latex")
    assert "0.577350" in command("dmatrix TRITTER --dynkin 1,0")


def test_decompose(command, tmp_path):
    assert "0.814667" in command("decompose TRITTER --overlap 0.9 -o d.csv -o d.json -o d.png")
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")
    assert sfsun.Decomposition.load("d.csv") == sfsun.Decomposition.load("d.json")
    np.savetxt("gram.txt", np.full((3, 3), 0.9) + 0.1 * np.eye(3))
    assert command("decompose TRITTER --gram gram.txt --outcome 3,0,0 --json")["probabilities"] == pytest.approx(
        [4.888 / 27]
    )
    lab = command(
        "decompose TRITTER --photons 1,1,0 --visibility 0 --threshold "
        "--efficiency 0.5 --herald 0=1 --detectors 1+2 --json"
    )
    assert lab["success_probability"] == pytest.approx(11 / 36) and lab["probabilities"] == pytest.approx(
        [7 / 11, 4 / 11]
    )
    dip = command(
        "decompose TRITTER --delays -1,0,1 --bandwidth 1 --outcome 1,1,1 --scan 0,9,2 -o dip.svg -o dip.csv --json"
    )
    assert dip["probabilities"] == pytest.approx([1 / 3, 2 / 9])
    assert sfsun.Scan.load("dip.csv").probabilities[:, 0] == pytest.approx(dip["probabilities"])


def test_sample_and_validate(command, tmp_path):
    printed = command("sample TRITTER --overlap 0.9 --shots 3000 --seed 1")
    command("sample TRITTER --overlap 0.9 --shots 3000 --seed 1 -o s.csv")
    assert (tmp_path / "s.csv").read_text() == printed
    (tmp_path / "s.json").write_text(json.dumps(command("sample TRITTER --overlap 0.9 --shots 3000 --seed 1 --json")))
    assert command("validate TRITTER s.csv --overlap 0.9 -o v.pdf") == command("validate TRITTER s.json --overlap 0.9")
    assert command("validate TRITTER s.csv --overlap 0.81 --json", 1)["slips"] == ["visibility"]
    assert command("sample TRITTER --overlap 0.5 --sector 1,1,1 --shots 2 --json")["samples"] == [[1, 1, 1]] * 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check absent.xbb", "absent.xbb"),
        ("basis", "--dynkin"),
        ("basis --dynkin a,b", "'a,b'"),
        ("dmatrix TRITTER --dynkin 1", "n=3"),
        ("dmatrix TRITTER --dynkin 900,900", "GB"),
        ("dmatrix --dynkin 1 --symbolic --entry 0,7", "no state 7"),
        ("decompose TRITTER --overlap 2", "overlap"),
        ("decompose TRITTER --herald 0", "0=1"),
        ("decompose TRITTER -o out.xls", ".csv"),
        ("decompose TRITTER -o absent/out.csv", "folder"),
        ("decompose TRITTER --scan 0,1", "--delays"),
        ("sample TRITTER --seed -1", "seed"),
        ("validate TRITTER TRITTER", "tritter.xbb"),
    ],
)
def test_bad_input_exits_with_2(command, line, message, tmp_path):
    assert message in command(line, 2)
    assert not list(tmp_path.iterdir())


def test_ctrl_c_keeps_the_finished_shots(tmp_path):
    path = tmp_path / "shots.npy"
    line = [sys.executable, "-m", "sfsun", "sample", TRITTER, "--shots", "10000000000", "--seed", "2", "-o", path]
    with subprocess.Popen(
        line, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 10**6):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        said = re.sub("^Compiling .*\n", "", process.communicate(timeout=60)[1])
        assert said == f"Interrupted. The finished shots are in {path}.\n"
    assert process.returncode == 130
    assert (np.load(path) == sfsun.Experiment(TRITTER).sample(len(np.load(path)), 2)).all()
