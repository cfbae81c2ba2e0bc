"""The docs and the examples run, and the interface page is complete."""

import copy
import doctest
import gc
import inspect
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot
import nbclient
import nbformat
import pytest

import sfsun
from sfsun.cli.main import main
from sfsun.core.tables import Table
from tests.references import ROOT

matplotlib.use("agg")

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PRINTS = {
    "bell_invariant": "No circuit gives the Bell state: True",
    "randomized_benchmarking": "Within three standard errors: True",
    "best_discriminator": "It is the tritter: True",
    "boson_sampling": "8.0 photons",
    "cnot_fidelity": "ideal 1.0000, visibility 0.99 0.9924, g2 0.01 0.9776",
    "certify_three_photons": "Both intervals hold the true weight: True",
    "fit_a_noisy_lab": "Recovered within their intervals: visibility and g2.",
    "four_photon_dip": "0.2083",
    "immanants": "2*a*e*i - b*f*g - c*d*h",
    "irrep_graph": "((4, 2, 0), (3, 1), (2,)) (2,)",
    "leading_sectors": "(19,1)",
    "pair_source_dip": "squeezing 0.3, purity 0.8: visibility 0.670",
    "seven_photon_bunching": "identical 0.00699417031, polarised 0.00751023322",
    "triad_phase": "from 0.0833 to 0.1944",
    "triangular_mesh": "at Operation 1: Interferometer",
    "tritter_distillation": "0.1 falls to 0.0479",
    "two_delay_landscape": "0.333333  0, 0",
    "validate_perceval": "ok: the results agree",
}


@pytest.fixture(autouse=True)
def in_a_scratch_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for name in ("set_threshold", "freeze"):
        monkeypatch.setattr(gc, name, lambda *args: None)
    yield
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_links_lead_somewhere(page, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    for kind, body in re.findall(r"^```(.*?)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if kind == "python":
            exec(body, names)
        elif kind == "pycon":
            example = doctest.DocTestParser().get_doctest(body, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
            assert not runner.run(example, clear_globs=False).failed
            names = example.globs
        elif kind == "sh":
            for line in body.splitlines():
                monkeypatch.setattr(sys, "argv", shlex.split(line))
                with pytest.raises(SystemExit, match="0"):
                    main()
        elif kind.startswith("text file="):
            Path(kind.removeprefix("text file=")).write_text(body)
        else:
            assert kind == "text" and all(
                re.match("make |pip |dask |.*--scheduler|.*(torch|jax)\\.", line) for line in body.splitlines()
            )
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_examples(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert PRINTS[script.stem] in printed and "False" not in printed
    assert all(planted == found for planted, found in re.findall(r"Planted (\w+), found (.*)\.", printed))
    assert Path(f"{script.stem}.png").exists() == ("savefig" in script.read_text(encoding="utf-8"))


def test_the_notebook_runs_and_gives_the_verdicts_that_it_shows():
    stored = nbformat.read("examples/three_uses.ipynb", as_version=4)
    fresh = nbclient.execute(copy.deepcopy(stored))
    for notebook in (stored, fresh):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
        printed = "".join(output.get("text", "") for output in outputs)
        assert "ok: the results agree" in printed and "The matrix is transposed" in printed
        assert sum("image/png" in output.get("data", ()) for output in outputs) == 2


def test_the_citation_names_this_version():
    assert f"\nversion: {sfsun.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_interface_page_lists_exactly_what_is_public():
    rows = re.findall(r"^\| (`.*?) \| (.*) \|$", (ROOT / "docs/interface.md").read_text(encoding="utf-8"), re.MULTILINE)
    listed = {name: rest for first, rest in rows for name in re.findall(r"`(\w+)`", first)}
    public = {
        name: getattr(module, name)
        for module in (sfsun, sfsun.sources, sfsun.plugin, sfsun.plots)
        for name in module.__all__
    }
    assert listed.keys() == public.keys()
    for name, value in public.items():
        if inspect.isclass(value):
            own = {*vars(value), *getattr(value, "__annotations__", ())} - set(
                dir(sfsun.plugin.sf.backends.BaseState) if name == "SunState" else ()
            )
            assert {member for member in own if member[0] != "_"} <= set(re.findall(r"`(\w+)`", listed[name])), name


def test_labels_in_figures_and_notebooks_stay_text():
    scan = sfsun.Experiment([[1]], sfsun.Photons([1])).scan([0, 1], circuit=lambda x: [[x]], outcomes=[(1,)])
    figure = sfsun.plots.scan(scan, xlabel=r"$\broken{$")
    figure.savefig("scan.png")
    assert figure.axes[0].get_xlabel() == r"$\broken{$"
    assert "<b>" not in Table("<b>", ["<b>"], [["<b>"]]).html()
