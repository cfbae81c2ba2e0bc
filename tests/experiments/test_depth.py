"""A depth leaves the deeper sectors out and changes nothing else, with every kind of light and detector."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import (
    BosonState,
    Decomposition,
    Experiment,
    Photons,
    Scan,
    SfsunError,
    SizeError,
    plots,
    read_results,
    validate,
)
from tests import references as ref
from tests.algorithms.test_algorithms import KINDS, OPTIONS, make_light
from tests.algorithms.test_leading import good_states, one_each
from tests.cli.test_commands import command  # noqa: F401

LIGHT = {
    "emitters": lambda: Photons((1, 1, 0), overlap=0.8, brightness=0.7, g2=0.1),
    "dim": lambda: Photons((1, 1, 1), gram=ref.random_gram(3), brightness=(0.9, 0.5, 1)),
    "equal": lambda: Photons((2, 1, 1), states=[ref.density_matrix(3)] * 4),
    "numbers": lambda: BosonState({((0, 0),) * 3: 1, ((1, 0), (0, 1), (0, 0)): 1j, ((1, 0), (0, 1), (1, 0)): 0.5}),
}
TRITTER = Experiment(ref.TRITTER, Photons((1, 1, 1), overlap=0.5))


def leading(sectors, depth):
    return {parts: value for parts, value in sectors.items() if sum(parts[1:]) <= depth}


@pytest.mark.parametrize("kind", [*KINDS, *LIGHT])
@settings(max_examples=8)
@given(
    occupations=st.sampled_from([(1, 1, 1), (2, 0, 1)]),
    options=OPTIONS,
    noise=st.sampled_from([{}, {}, {"dark_counts": 1e-3}]),
    method=st.sampled_from(["auto", "permutations", "dfunctions"]),
    depth=st.integers(0, 2),
)
def test_the_leading_sectors_are_those_of_the_whole(kind, occupations, options, noise, method, depth):
    photons = LIGHT[kind]() if kind in LIGHT else make_light(kind, occupations, 1)[0]
    experiment = Experiment(ref.lossy(3, 3), photons, **options, **noise)
    if experiment.success_probability() < 1e-6:
        return
    if kind in ("superposition", "one species") and method == "permutations":
        method = "auto"
    whole, found = experiment.decompose(), experiment.decompose(method=method, depth=depth)
    weights = Experiment(np.eye(3), photons).success_sectors()
    left_out = pytest.approx(1 - sum(leading(weights, depth).values()), abs=1e-13)
    assert list(found) == list(leading(whole, depth))
    assert max(ref.distance(found[parts], whole[parts]) for parts in found) < 1e-11
    assert (found.depth, found.left_out) == (depth, left_out)
    assert found.success_probability == pytest.approx(whole.success_probability, rel=1e-11)

    [outcome] = whole.total.likeliest(1)
    one = experiment.sectors(outcome, method=method, depth=depth)
    assert one == pytest.approx({parts: whole[parts][outcome] for parts in found}, abs=1e-11)
    assert (one.depth, one.left_out) == (depth, left_out)
    assert experiment.success_sectors(depth=depth) == pytest.approx(leading(experiment.success_sectors(), depth))


def test_without_a_depth_nothing_is_left_out():
    for result in (TRITTER.decompose(), TRITTER.sectors((1, 1, 1)), TRITTER.photons.sector_weights()):
        assert (result.depth, result.left_out) == (None, 0) and "left out" not in str(result)


def test_an_outcome_that_is_never_kept_still_says_what_is_left_out():
    found = Experiment(ref.TRITTER, TRITTER.photons, herald={0: 1}).sectors((3, 0, 0), depth=1)
    assert found == {(3,): 0, (2, 1): 0} and found.left_out == pytest.approx(1 / 12)


def test_weights_of_many_photons_in_shared_inputs():
    """Phases hide the one overlap, so that the two sides take different ways."""
    phases = np.exp(1j * np.arange(12))
    gram = np.where(np.eye(12), 1, 0.8) * np.outer(phases.conj(), phases)
    found = Photons((3, 2, 2, 2, 3), gram=gram).sector_weights(depth=2)
    assert found == pytest.approx(Photons((3, 2, 2, 2, 3), overlap=0.8).sector_weights(depth=2), abs=1e-12)


def scanned(**options):
    return TRITTER.scan([0, 0.5], photons=lambda x: Photons((1, 1, 1), overlap=x), depth=1, **options)


@pytest.mark.parametrize("outcomes", [None, [(2, 1, 0)]])
def test_a_scan(outcomes):
    found = scanned(outcomes=outcomes)
    column = found.outcomes.tolist().index([2, 1, 0])
    assert list(found.sectors) == [(3,), (2, 1)] and found.left_out == pytest.approx([1 / 6, 1 / 12])
    assert found.sectors[2, 1][1, column] == pytest.approx(TRITTER.sectors((2, 1, 0))[2, 1])
    assert "up to 0.167 of the input's weight" in str(found)


def test_what_is_left_out_is_printed_and_drawn():
    from matplotlib.figure import Figure

    found = TRITTER.decompose(depth=1)
    for result in (found, found.weights, TRITTER.sectors((1, 1, 1), depth=1)):
        assert "deeper than 1" in str(result) and "0.0833" in str(result) and "0.0833" in result._repr_html_()
    assert "0.0833" in plots.decomposition(found, ax=Figure().subplots()).axes[0].get_title()
    ax = plots.scan(scanned(), (1, 1, 1), ax=Figure().subplots()).axes[0]
    assert "up to 0.167" in ax.get_title() and "total" not in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize("name", ["d.csv", "d.json"])
def test_the_leading_sectors_never_pass_for_the_distribution(name, tmp_path):
    found, path = TRITTER.decompose(depth=1), tmp_path / name
    found.save(path)
    loaded = Decomposition.load(path)
    assert (loaded.depth, loaded.left_out) == (1, found.left_out) and dict(loaded[2, 1]) == dict(found[2, 1])
    assert "probability," not in path.read_text().replace("success_probability", "") and "mode_" not in path.read_text()
    for use in (lambda: validate(TRITTER, found), lambda: read_results(path, TRITTER)):
        with pytest.raises(SfsunError, match="without a depth"):
            use()
    with pytest.warns(UserWarning, match="down to depth 1 only"):
        assert loaded.total.probabilities.sum() == pytest.approx(1 - loaded.left_out)
    scanned().save(path)
    assert Scan.load(path).left_out == pytest.approx([1 / 6, 1 / 12])
    with pytest.warns(UserWarning, match="down to depth 1 only"):
        np.testing.assert_allclose(Scan.load(path).probabilities, sum(scanned().sectors.values()))
    with pytest.raises(SfsunError, match="without a depth"):
        validate(TRITTER, path)


def test_only_a_file_with_a_depth_has_the_new_version(tmp_path):
    for depth, version in ((None, 1), (5, 2)):
        TRITTER.decompose(depth=depth).save(tmp_path / "d.json")
        assert json.loads((tmp_path / "d.json").read_text())["version"] == version


@pytest.mark.parametrize("depth", [-1, 1.5, "2", True, 10**9])
def test_a_bad_depth_is_named(depth):
    for call in (TRITTER.decompose, TRITTER.success_sectors, TRITTER.photons.sector_weights):
        with pytest.raises(SfsunError, match="depth must be a whole number"):
            call(depth=depth)


def test_a_depth_needs_sectors():
    with pytest.raises(SfsunError, match="by_sector=False"):
        scanned(by_sector=False)


@pytest.mark.parametrize("too_deep", [None, 4])
def test_a_refusal_offers_the_deepest_depth_that_fits(too_deep, monkeypatch):
    monkeypatch.setenv("SFSUN_MAX_SECONDS", "0.3")
    experiment, outcome = one_each(16, states=good_states(16, 0.2))
    for call in (
        lambda depth: experiment.sectors(outcome, depth=depth),
        lambda d: experiment.photons.sector_weights(depth=d),
    ):
        with pytest.raises(SizeError, match=r"depth=\d") as refusal:
            call(too_deep)
        depth = int(re.search(r"depth=(\d)", str(refusal.value))[1])
        assert call(depth).depth == depth > 0
        with pytest.raises(SizeError):
            call(depth + 1)


def test_a_success_probability_out_of_reach_is_refused_by_name():
    plain, outcome = one_each(20, overlap=0.9)
    with pytest.raises(SizeError, match="success probability of 20 photons"):
        Experiment(plain.matrix, plain.photons, threshold=True, postselect=20).sectors(outcome, depth=1)


def test_the_command_line(command):  # noqa: F811
    assert "they hold 0.0833" in command("decompose TRITTER --overlap 0.5 --depth 1")
    one = command("decompose TRITTER --overlap 0.5 --depth 0 --outcome 1,1,1 --json")
    assert (one["depth"], one["left_out"], one["leading"]) == (0, pytest.approx(2 / 3), pytest.approx([1 / 9]))
    scan = command("decompose TRITTER --delays 0,1,2 --bandwidth 1 --outcome 1,1,1 --scan 0,30,2 --depth 1 --json")
    assert scan["left_out"] == pytest.approx([0, 1 / 6])
    assert "depth" in command("decompose TRITTER --depth -1", status=2)
