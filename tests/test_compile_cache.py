"""Compiled code is kept between runs, and never outlives its source."""

import ast
import importlib
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

import sfsun
from sfsun.core import compile_cache, external, kernels
from tests.processes import python
from tests.references import ROOT

# With the notices on standard output. The entry is U[0, 0]⁴, from a 4 × 4 permanent.
PERMANENT = """
import sys, numpy, sfsun
sys.stderr = sys.stdout
irrep = sfsun.Irrep(partition=(4, 0))
with sfsun.show_progress():
    print(round(sfsun.d_function(irrep.states[0], irrep.states[0], numpy.ones((2, 2)) / 2, "permanent").real * 16, 9))
"""


def total(values):
    return values.sum()


@pytest.fixture
def kept(tmp_path, capsys):
    """Calls `total` as a new process would. Gives the value, and whether it had to compile."""

    def call(values):
        function = numba.njit(total)
        compile_cache.keep(function, tmp_path, "a sum")
        with sfsun.show_progress():
            return function(values), "Compiling a sum" in capsys.readouterr().err

    return call


def test_a_damaged_cache_is_compiled_anew(kept, tmp_path):
    values = np.arange(4.0)
    assert [kept(values), kept(values)] == [(6, True), (6, False)]
    for suffix in ("nbc", "nbi"):
        [path] = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(path.read_bytes()[:50])
        assert [kept(values), kept(values)] == [(6, True), (6, False)]


def test_code_saved_under_another_signature_is_not_run(kept, tmp_path):
    values = np.arange(8.0)
    assert [kept(values), kept(values[::2])] == [(28, True), (12, True)]
    contiguous, strided = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(contiguous, strided)
    assert kept(values[::2]) == (12, True)


def test_a_full_disk_costs_only_time(kept, monkeypatch):
    def refuse(*args):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", refuse)
    assert [kept(np.ones(3)), kept(np.ones(3))] == [(3, True), (3, True)]


def test_the_library_is_silent_unless_asked(tmp_path, capsys):
    function = numba.njit(total)
    compile_cache.keep(function, tmp_path, "a sum")
    assert function(np.ones(2)) == 2 and capsys.readouterr() == ("", "")


def test_an_upgrade_of_the_host_renews_its_code(tmp_path):
    """The change is to a file that Numba would not look at."""
    package = Path(external.thewalrus().__file__).parent
    shutil.copytree(package, tmp_path / "thewalrus")

    def run():
        return python(PERMANENT, NUMBA_CACHE_DIR=str(tmp_path / "cache"), PYTHONPATH=str(tmp_path))

    first = run()
    (tmp_path / "thewalrus/_version.py").write_text('__version__ = "0.22.1"\n')
    assert first.startswith("Compiling The Walrus") and first.endswith("\n1.0\n")
    assert run() == first
    assert len(list(tmp_path.glob("cache/*/host-*"))) == 1


def test_kernels_take_nothing_from_a_file_that_the_cache_does_not_watch():
    watched, count = kernels.compiled_sources(), 0
    assert {
        Path(kernels.__file__),
        ROOT / "sfsun/irreps/patterns.py",
        ROOT / "sfsun/algorithms/__init__.py",
    } <= watched.keys()
    for path in watched:
        module = importlib.import_module(
            ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        )
        tree = ast.parse(path.read_text(encoding="utf-8"))
        homes = {
            alias.asname or alias.name: f"{line.module}.{alias.name}"
            for line in tree.body
            if isinstance(line, ast.ImportFrom) and line.module.startswith("sfsun")
            for alias in line.names
        }
        for function in vars(module).values():
            if isinstance(function, numba.core.dispatcher.Dispatcher) and function.__module__ == module.__name__:
                count += 1
                for name in homes.keys() & function.py_func.__code__.co_names:
                    place = ROOT / homes[name].replace(".", "/")
                    assert {place.with_suffix(".py"), place.parent.with_suffix(".py")} & watched.keys(), (path, name)
    assert count > 50
