import gc
import json
import math
import os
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


def test_distribution(command, tmp_path):
    """At overlap x the tritter gives (1,1,1) with (2 − 3x² + 4x³) / 9."""
    assert "(1,1,1)  0.276222" in command("distribution TRITTER --overlap 0.9 -o d.csv -o d.json -o d.png")
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")
    for name in "d.csv", "d.json":
        assert command(f"validate TRITTER {name} --overlap 0.9 --json")["notes"] == []
        assert command(f"validate TRITTER {name} --overlap 0.81 --json", 1)["slips"] == ["visibility"]
        with pytest.raises(sfsun.SfsunError, match=r"Distribution\.load|read_results"):
            sfsun.Decomposition.load(name)
    assert command("distribution TRITTER --outcome 1,1,0 --json")["probabilities"] == [0]
    assert "(1,1,0)  0" in command("distribution TRITTER --outcome 1,1,0 --postselect 3")


@pytest.mark.parametrize(
    "options",
    [
        "--visibility 0.9 --brightness 0.5 --g2 0.02 --no-g2-distinguishable --threshold --postselect 2",
        "--photons 2,0,1 --overlap 0.5 --detectors 1+2 --herald 0=1 --efficiency 0.9,0.8,0.7",
        "--overlap 0.8 --pixels 1,2,inf --dark-counts 1e-3 --postselect 3 --outcome 1,2,0",
        "--delays 1,0,0 --bandwidth 1 --g2 0.02 --herald 0=1 --outcome 1,1,1 --scan 0,1,2",
        "--delays 1,0,0 --bandwidth 1 --brightness 0.5 --threshold --outcome 1,1,0 --scan 0,1,2 --delays-y 0,0,1",
    ],
)
def test_distribution_is_decompose_without_sectors(command, options):
    plain, split = (command(f"{name} TRITTER {options} --json") for name in ("distribution", "decompose"))
    assert plain.pop("sectors") == [] != split.pop("sectors")
    assert plain.keys() == split.keys() and plain["outcomes"] == split["outcomes"]
    for name in plain.keys() & {"probabilities", "success_probability"}:
        assert plain[name] == pytest.approx(split[name], abs=1e-12)


def test_distribution_reaches_past_decompose(command):
    """Twelve distinguishable photons all leave a Fourier circuit apart with the chance 12! / 12¹²."""
    np.save("f.npy", np.fft.fft(np.eye(12), norm="ortho"))
    ones = ",".join("1" * 12)
    job = f"f.npy --photons {ones} --delays {','.join(map(str, range(12)))} --bandwidth 5 --outcome {ones} --json"
    assert command(f"distribution {job}")["probabilities"] == pytest.approx([math.factorial(12) / 12**12], rel=1e-6)
    assert "depth" in command(f"decompose {job}", 2)


def test_a_scan_over_a_plane(command, tmp_path):
    scan = "--delays 1,0,0 --delays-y 0,0,1 --bandwidth 1 --outcome 1,1,1 --scan 0,9,2 --scan-y -9,9,3"
    assert "2 × 3 points" in command(f"decompose TRITTER {scan} -o l.csv -o l.svg")
    found = sfsun.Landscape.load("l.csv")
    assert (found.x.tolist(), found.y.tolist()) == ([0, 9], [-9, 0, 9])
    np.testing.assert_allclose(9 * found.probabilities[..., 0], [[1, 3, 1], [2, 1, 1]])
    assert "factor on the delays 0,0,1" in (tmp_path / "l.svg").read_text()
    assert command(f"decompose TRITTER {scan} --depth 1 --json")["version"] == 2


@pytest.mark.parametrize("shots", ["1200", "1.2e3", "12E2", "1.2e+03", "1_200"])
def test_shots_in_any_notation(command, shots, tmp_path):
    assert command(f"sample TRITTER --shots {shots} -o s.npy") == "1,200 shots are in s.npy.\n"
    (tmp_path / "f.txt").write_text("(1,1,1) 0.34\n(3,0,0) 0.22\n(0,3,0) 0.22\n(0,0,3) 0.22\n")
    assert command(f"validate TRITTER f.txt --shots {shots} --json")["shots"] == 1200


def test_the_help_is_whole_and_in_sections(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    listing = command("--help").partition("Commands:")[2]
    names = re.findall(r"^  (\w+)", listing, re.MULTILINE)
    assert "..." not in listing and len(names) == 11
    for name in names:
        sections = command(f"{name} --help").split("\n\n")
        assert 0 < max(len(re.findall(r"^  -", section, re.MULTILINE)) for section in sections) <= 8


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
        ("distribution TRITTER --delays-y 0,0,1", "--scan"),
        ("distribution TRITTER --scan 0,1,2 --scan-y 0,1,2", "--delays-y"),
        ("distribution TRITTER --scan 0,1,2 --outcome 1,1,1 --delays 1,0,0 --bandwidth 1 --delays-y 0,1", "3 finite"),
        ("distribution TRITTER --scan 0,1 --outcome 1,1,1 --delays 1,0,0 --bandwidth 1", "FROM,TO,POINTS"),
        ("distribution TRITTER --scheduler unused", "--scan"),
        ("distribution TRITTER --outcome 1,1", "3 detectors"),
        *((f"sample TRITTER --shots {shots}", "1e4") for shots in ("1.5", "10.000", "1.25e1", "-1", "1e999999", "nan")),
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


@pytest.mark.parametrize("alias", ["run.json", "./sub/../run.json", "soft.json", "hard.json"])
def test_no_command_writes_over_what_it_reads(alias, command, tmp_path):
    (tmp_path / "sub").mkdir()
    content = json.dumps({"U": [[0, 1], [1, 0]], "S": [[1, 1], [1, 1]], "counts": {"(1, 1)": 40}})
    (tmp_path / "run.json").write_text(content)
    (tmp_path / "soft.json").symlink_to("run.json")
    (tmp_path / "hard.json").hardlink_to(tmp_path / "run.json")
    for line in (
        "fit TRITTER run.json --vary overlap -o fit.png",
        "distribution run.json:U --photons 1,1",
        "decompose TRITTER --gram run.json:S",
        "dmatrix run.json:U --dynkin 1",
    ):
        assert "would overwrite run.json" in command(f"{line} -o {alias}", 2)
    assert (tmp_path / "run.json").read_text() == content and not (tmp_path / "fit.png").exists()


def test_a_file_that_is_replaced_keeps_its_mode(command, tmp_path):
    for name, line, mode in (("d.csv", "distribution", 0o664), ("s.npy", "sample", 0o600)):
        (tmp_path / name).touch()
        (tmp_path / name).chmod(mode)
        command(f"{line} TRITTER -o {name}")
        assert (tmp_path / name).stat().st_size and (tmp_path / name).stat().st_mode & 0o777 == mode


@pytest.mark.parametrize("line", ["basis --dynkin 12,12", "basis --dynkin 1", "--help"])
def test_a_closed_pipe_is_silent(line):
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([sys.executable, "-m", "sfsun", *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def test_a_terminal_without_greek_gets_plain_letters():
    code = "import sys, sfsun.cli.main as cli\nsys.argv = 'sfsun basis --dynkin 1'.split()\n"
    code += "try: cli.main()\nexcept SystemExit: print('⟨φ|Λ⟩ − 1')"
    printed = python(code, PYTHONIOENCODING="cp1252")
    assert "Lambda(m)" in printed and printed.endswith("<phi|Lambda> - 1\n") and "\\" not in printed


def test_a_fit_of_a_time_taggers_file(command, tmp_path):
    rows = ["Time,Delay (ps),Ch1&Ch2,Ch1&Ch3,Ch2&Ch3,Ch1&Ch2&Ch3"]
    patterns, random = [(1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1)], np.random.default_rng(1)
    for delay, visibility in ((0, 0.85), (5, 0.2)):
        lab = sfsun.Experiment(TRITTER, sfsun.Photons((1, 1, 1), visibility=visibility), threshold=True)
        for second in range(60):
            counts = random.poisson([500 * lab.probability(pattern) for pattern in patterns])
            rows.append(",".join(map(str, [f"2024-03-01 12:0{delay}:{second:02}", delay, *counts])))
    (tmp_path / "tagger.csv").write_text("\n".join(rows))
    line = "fit TRITTER tagger.csv --threshold --vary visibility"
    assert "--where" in command(line, 2)
    for delay, visibility in ((0, 0.85), (5, 0.2)):
        low, high = command(f"{line} --where delay={delay} --confidence 0.999 --json")["intervals"]["visibility"]
        assert low < visibility < high < low + 0.3


@pytest.mark.parametrize("name", ["validate", "fit --vary visibility", "certify"])
def test_the_options_of_reading_work_together(name, command, tmp_path):
    rows = ["delay;fired;counts raw;counts net", "0;1 2 3;1.000;7", "0;1 1 1;667;7", "0;2 2 2;667;7", "0;3 3 3;666;7"]
    (tmp_path / "lab.csv").write_text("\n".join([*rows, "5;1 2 3;2.000;7"]))
    options = "--where delay=0 --decimal , --column counts_raw --first-detector 1 --values counts"
    assert command(f"{name} TRITTER lab.csv {options} --json")["shots"] == 3000
