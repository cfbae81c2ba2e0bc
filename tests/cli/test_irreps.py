"""`sfsun dmatrix` prints no noise, and neither it nor `sfsun check` drops a flag."""

import numpy as np
import pytest
import typer

from sfsun import SfsunError
from sfsun.cli.main import app
from tests import references as ref


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def printed(line, matrix=ref.SPLITTER):
        np.save("u.npy", matrix)
        typer.main.get_command(app).main(line.split(), standalone_mode=False)
        return capsys.readouterr().out

    return printed


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("dmatrix --dynkin 1 --angles 0,1,0 --nearest", "--nearest"),
        ("dmatrix --dynkin 1 --angles 0,1,0 --parameter t=1", "--parameter"),
        ("dmatrix --dynkin 1 --angles 0,1,0 --modes 3", "--modes"),
        ("dmatrix --dynkin 1 --symbolic --nearest", "--nearest"),
        ("dmatrix --dynkin 1 --latex --parameter t=1", "--parameter"),
        ("dmatrix --dynkin 1 --symbolic --method fock", "--method"),
        ("dmatrix --dynkin 1 --symbolic --output d.npy", "--output"),
        ("check u.npy --photons 1,1 --partition 2", "--photons"),
        ("check u.npy --photons 1,1 --dynkin 2", "--photons"),
    ],
)
def test_a_flag_without_effect_is_refused(run, line, flag):
    with pytest.raises(SfsunError, match=flag):
        run(line)


def test_an_entry_shows_only_its_right_digits(run):
    for method in ("auto", "factorization", "exponential"):
        assert run(f"dmatrix u.npy --dynkin 2 --entry 1,1 --method {method}") == "0j\n"
    assert run("dmatrix u.npy --dynkin 30 --entry 30,30", np.diag([1, 0.1])) == "(1e-30+0j)\n"


@pytest.mark.parametrize(("scale", "corner"), [(1e9, "5e+17+0j"), (1e-9, "5e-19+0j")])
def test_a_table_of_huge_or_tiny_entries(run, scale, corner):
    *_, first, middle, _ = run("dmatrix u.npy --dynkin 2", scale * ref.SPLITTER).splitlines()
    assert first.split()[1] == corner
    assert middle.split()[2] == "0+0j"


def test_negative_parts(run):
    assert "(-1,1,0)" in run("basis --partition 1,0,-1")
    assert run("dmatrix u.npy --partition -1,-2 --entry 0,0", np.diag([2, 5])) == "(0.02+0j)\n"
    assert run("dmatrix u.npy --partition 1,-1", np.diag([2, 5, 1])).splitlines()[3].split()[1] == "2.000000+0.000000j"
    for flags in ("basis --bosons", "dmatrix --symbolic"):
        with pytest.raises(SfsunError, match="negative part"):
            run(f"{flags} --partition 1,0,-1")
