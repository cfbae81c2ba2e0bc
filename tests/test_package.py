"""The layout, start-up and caching of the installed package."""

import ast
import importlib
import inspect
import os
import pkgutil
import pty
import re
import shutil
import subprocess
import sys

import pytest

from tests.processes import python
from tests.references import ROOT

ROWS = [
    {"core"},
    {"files", "irreps"},
    {"circuits"},
    {"bosons", "detection"},
    {"dfunctions", "light", "results"},
    {"algorithms", "counts"},
    {"experiments"},
    {"analysis", "plugin", "plots", "sources"},
    {"cli"},
    {"__init__", "__main__"},
]
ROW_OF = {name: k for k, row in enumerate(ROWS) for name in row}
SMALL_JOB = "import sfsun; print(sfsun.Experiment([[0, 1], [1, 0]], sfsun.Photons((2, 0))).distribution()[0, 2])"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "sfsun").rglob("*.py"):
        home = path.relative_to(ROOT / "sfsun").parts[0].removesuffix(".py")
        for package, *rest in imported(path):
            assert package not in ("strawberryfields", "thewalrus", "perceval"), path
            if package == "sfsun" and home != "__init__":
                target = rest[0] if rest else "cli"  # only the command line goes through the public names
                assert target == home or ROW_OF[target] < ROW_OF[home], f"{path} imports {target}"


def test_every_folder_says_what_it_is_for():
    for init in (ROOT / "sfsun").rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(init.read_text(encoding="utf-8"))), init


def test_no_folder_has_code_in_its_init():
    for init in (ROOT / "sfsun").glob("*/**/__init__.py"):
        _, *statements = ast.parse(init.read_text(encoding="utf-8")).body
        assert all(isinstance(each, ast.ImportFrom) or "__all__ =" in ast.unparse(each) for each in statements), init


def test_nobody_asks_which_kind_the_light_is():
    """An algorithm may have a formula for each kind of state in it."""
    lights = {"Light", "Mixture", "Emitters", "SourceLight"}
    states = {"Product", "PureProduct", "MixedProduct", "Superposition", "CanonicalState"}
    for path in (ROOT / "sfsun").rglob("*.py"):
        folder = path.relative_to(ROOT / "sfsun").parts[0]
        barred = {"light": set(), "algorithms": lights}.get(folder, lights | states)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
                assert barred.isdisjoint(re.findall(r"\w+", ast.unparse(node.args[1]))), f"{path}:{node.lineno}"


def test_help_shows_types_by_their_names():
    for module in map(importlib.import_module, ["sfsun", "sfsun.plots", "sfsun.plugin"]):
        for public in (getattr(module, name) for name in module.__all__ if name != "sf"):
            for function in filter(inspect.isfunction, [public, *getattr(public, "__dict__", {}).values()]):
                for parameter in inspect.signature(function).parameters.values():
                    assert len(str(parameter)) < 100, (function, str(parameter))


def test_the_benchmarks_import_only_what_there_is():
    """They do not run here, since they need the peers."""
    for path in (ROOT / "benchmarks").glob("*.py"):
        for names in imported(path):
            if names[0] == "sfsun":
                assert pkgutil.resolve_name(".".join(names)) is not None


def test_the_architecture_page_has_the_same_rows():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").partition("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    assert [set(re.findall(r"`(\w+)/?`", cell)) for cell in cells] == ROWS[:-1]


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import sfsun.cli.main", {"numpy"}),
        ("import sfsun; sfsun.Irrep(dynkin=(1, 1)).states[3]", {"strawberryfields", "sympy", "numba", "matplotlib"}),
        (
            "import sfsun; sfsun.Experiment('examples/tritter.xbb').decompose()",
            {"strawberryfields", "sympy", "matplotlib"},
        ),
    ],
)
def test_heavy_libraries_wait_until_needed(code, heavy):
    assert not heavy & set(python(code + "; import sys; print(*sys.modules)").split())


def test_sf_imports_silently_and_the_shims_are_taken_away():
    code = "from sfsun.plugin import sf; import strawberryfields, scipy.integrate, sys; "
    code += "print(strawberryfields is sf, hasattr(scipy.integrate, 'simps'), 'pkg_resources' in sys.modules)"
    assert python(code, PYTHONWARNINGS="default") == "True False False\n"


def test_the_plugin_imports_after_the_import_of_sf_has_failed():
    code = "import contextlib\nwith contextlib.suppress(ImportError):\n    import strawberryfields\n"
    assert python(code + "from sfsun.plugin import sf; print(sf.Engine('sun').backend_name)") == "sun\n"


def test_a_read_only_install_works_and_a_second_process_does_not_compile(tmp_path):
    """A file in place of each cache folder stops root as well."""
    shutil.copytree(ROOT / "sfsun", tmp_path / "sfsun", ignore=shutil.ignore_patterns("__pycache__"))
    for init in (tmp_path / "sfsun").rglob("__init__.py"):
        init.with_name("__pycache__").touch()
    (tmp_path / "blocked").touch()

    def run(home):
        folder = str(tmp_path / home)
        return python(
            SMALL_JOB, tmp_path, HOME=folder, XDG_CACHE_HOME=folder, NUMBA_CACHE_DIR="", NUMBA_DEBUG_CACHE="1"
        )

    assert float(run("blocked").split()[-1]) == pytest.approx(1)
    assert "data saved" in run("home")
    assert "data loaded" in (second := run("home")) and "data saved" not in second


def test_long_work_shows_progress_on_a_terminal():
    code = "import time, sfsun.core.progress as p\nwith p.show_progress():\n"
    code += " for _ in p.track(range(4), 'Waiting', 4): time.sleep(0.3)"
    ours, theirs = pty.openpty()
    subprocess.run(
        [sys.executable, "-c", code], stderr=theirs, env=os.environ | {"TERM": "xterm"}, cwd=ROOT, check=True
    )
    os.set_blocking(ours, False)
    assert b"Waiting" in os.read(ours, 4096)
    assert python(code) == ""
