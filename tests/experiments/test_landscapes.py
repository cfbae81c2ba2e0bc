"""Scans over two parameters: their numbers, their files and their heat maps."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import sfsun
from sfsun import Decomposition, Experiment, Landscape, Photons, Scan, SfsunError, SizeError, plots
from tests import references as ref
from tests.damage import damaged

U = ref.haar(3, 5)
X, Y = [1.0, -0.5, 0.0], [0.3, 2.0]  # unequal, unsorted and of two lengths, so that no swap can hide
STORED = ref.ROOT / "tests" / "stored"


def delayed(first, last):
    return Photons((1, 1, 1), delays=[first, 0, last], bandwidth=1)


def by_permutations(matrix, first, last):
    """P(1,1,1) as the double sum over paths."""
    times = np.array([first, 0, last])
    S, paths = np.exp(-((times[:, None] - times) ** 2) / 2), list(map(list, itertools.permutations(range(3))))
    amplitudes = [matrix[range(3), path].prod() for path in paths]
    pairs = itertools.product(zip(paths, amplitudes), repeat=2)
    return sum(S[p, q].prod() * a.conjugate() * b for (p, a), (q, b) in pairs).real


def landscape(**keywords):
    return Experiment(U, delayed(0, 0)).landscape(X, Y, photons=delayed, **keywords)


@pytest.mark.parametrize("by_sector", [True, False])
@pytest.mark.parametrize("outcomes", [None, [(3, 0, 0), (1, 1, 1)]])
def test_two_delays_against_the_sum_over_paths(outcomes, by_sector):
    found = landscape(outcomes=outcomes, by_sector=by_sector)
    column = found.outcomes.tolist().index([1, 1, 1])
    expected = [[by_permutations(U, a, b) for b in Y] for a in X]
    np.testing.assert_allclose(found.probabilities[:, :, column], expected, atol=1e-14)
    assert (found.x.tolist(), found.y.tolist(), bool(found.sectors)) == (X, Y, by_sector)
    rows = found.to_frame().query("mode_0 == 1 and mode_1 == 1")
    np.testing.assert_allclose(rows["probability"], [by_permutations(U, a, b) for a, b in zip(rows.x, rows.y)])


@settings(max_examples=10)
@given(st.booleans(), st.sampled_from([None, {0: 1}]), st.sampled_from([0, 0.05]), st.sampled_from([None, 1]))
def test_each_point_is_the_experiment_made_anew(threshold, herald, g2, depth):
    """The photons go with x and the circuit with y, whose loss brings in further outcomes."""

    def photons(x, y):
        return Photons((1, 1, 1), overlap=x, g2=g2, brightness=0.8)

    def circuit(x, y):
        return U * [1, y, 1]

    keywords = {"threshold": threshold, "herald": herald, "detectors": [0, (1, 2)]}
    found = Experiment(U, photons(1, 1), **keywords).landscape(
        [0.9, 0.2], [1, 0.5], photons=photons, circuit=circuit, depth=depth
    )
    for (i, x), (j, y) in itertools.product(enumerate(found.x), enumerate(found.y)):
        alone = Experiment(circuit(x, y), photons(x, y), **keywords).decompose(depth=depth)
        assert found.left_out[i, j] == pytest.approx(alone.left_out)
        for parts, part in alone.items():
            expected = [part.get(tuple(outcome), 0) for outcome in found.outcomes]
            np.testing.assert_allclose(found.sectors[parts][i, j], expected, atol=1e-13)


def test_a_depth_is_never_passed_off_as_the_probability():
    found = landscape(depth=1, outcomes=[(1, 1, 1)])
    with pytest.warns(UserWarning, match="depth 1"):
        assert (found.probabilities[..., 0] < [[by_permutations(U, a, b) + 1e-14 for b in Y] for a in X]).all()
    assert "leading" in str(found) and "probability" not in found.to_frame()
    assert "leading part" in plots.landscape(found, ax=Figure().subplots()).axes[0].get_title()


@pytest.mark.parametrize(
    ("x", "photons", "message"),
    [
        ([0], delayed, "two or more different"),
        ([0, 1, 0], delayed, "two or more different"),
        (np.eye(2), delayed, "x must be a list"),
        ([0, np.nan], delayed, "x must be finite"),
        ([0, 1], None, "landscape needs photons="),
        ([0, 1], lambda t: delayed(t, t), "lambda x, y:"),
        ([0, 1], lambda a, b: None, "returned None"),
    ],
)
def test_bad_input(x, photons, message):
    with pytest.raises(SfsunError, match=message):
        Experiment(U, delayed(0, 0)).landscape(x, Y, photons=photons)


def test_a_grid_too_large_is_refused_before_any_point():
    axis = np.arange(10**6)
    with pytest.raises(SizeError, match="1,000,000 × 1,000,000 points"):
        Experiment(U, delayed(0, 0)).landscape(axis, axis, photons=lambda a, b: 1 / 0)


def test_scan_points_to_landscape():
    with pytest.raises(SfsunError, match=r"landscape\(x, y"):
        Experiment(U, delayed(0, 0)).scan([X, X], photons=delayed)


@pytest.mark.parametrize("suffix", ["csv", "json"])
@pytest.mark.parametrize("keywords", [{}, {"depth": 1}, {"by_sector": False, "outcomes": [(0, 1, 2)]}])
def test_files_give_back_every_number(suffix, keywords, tmp_path):
    found, path = landscape(**keywords), tmp_path / f"landscape.{suffix}"
    found.save(path)
    assert Landscape.load(path).to_frame().equals(found.to_frame())
    for other in Scan, Decomposition:
        with pytest.raises(SfsunError, match=r"landscape\."):
            other.load(path)
    with pytest.raises(SfsunError, match=r"several runs.*where=|depth"):
        sfsun.read_results(path, Experiment(U, delayed(0, 0)))


@pytest.mark.parametrize("name", ["landscape1.csv", "landscape1.json", "landscape2.csv", "landscape2.json"])
def test_the_stored_samples_open(name):
    """The tritter's (1,1,1), to which only the symmetric and the antisymmetric sector add."""
    found = Landscape.load(STORED / name)
    assert (found.x.tolist(), found.y.tolist(), found.depth) == (X, Y, 1 if "2" in name else None)
    total = found.sectors[3,][..., 0] + (found.left_out if found.depth else found.sectors[1, 1, 1][..., 0])
    np.testing.assert_allclose(total, [[by_permutations(ref.TRITTER, a, b) for b in Y] for a in X], atol=1e-10)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [1, 0, 2, 3, 4, 5], [0, 2, 4, 1, 3, 5], [0, 1, 2, 3, 4, 4]])
def test_a_lost_or_moved_point_is_refused(order, tmp_path):
    header, *rows = (STORED / "landscape1.csv").read_text().splitlines()
    (tmp_path / "l.csv").write_text("\n".join([header, *(rows[k] for k in order)]))
    with pytest.raises(SfsunError, match=r"l\.csv must list every y"):
        Landscape.load(tmp_path / "l.csv")


def test_a_newer_version_is_refused(tmp_path):
    (tmp_path / "l.json").write_text(json.dumps(json.loads((STORED / "landscape2.json").read_text()) | {"version": 4}))
    with pytest.raises(SfsunError, match="Upgrade"):
        Landscape.load(tmp_path / "l.json")


@settings(max_examples=200)
@given(st.sampled_from(["landscape1.csv", "landscape1.json", "landscape2.csv", "landscape2.json"]), st.data())
def test_damaged_files_open_or_give_our_error(tmp_path_factory, name, data):
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(data.draw(damaged((STORED / name).read_text(), ["", *',:[]{}"\n -_.9e', "nan", "null", "[]"], 30)))
    try:
        found = Landscape.load(path)
    except SfsunError as error:
        assert name in str(error)
    else:
        assert found.left_out.shape == (len(found.x), len(found.y)) and (found.depth is None) == ("1" in name)


def test_the_heat_map_has_x_across_and_y_upwards():
    ax = plots.landscape(landscape(), (1, 1, 1), xlabel=r"$\broken{$", ax=Figure().subplots()).axes[0]
    [mesh] = ax.collections
    np.testing.assert_allclose(mesh.get_array(), [[by_permutations(U, a, b) for a in sorted(X)] for b in Y])
    assert mesh.get_coordinates()[0, :, 0].tolist() == [-0.75, -0.25, 0.5, 1.5]
    ax.figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_title()) == (r"$\broken{$", "probability of |1,1,1⟩")


def test_rounding_is_not_drawn_as_a_pattern():
    found = Experiment(ref.TRITTER, delayed(0, 0)).landscape(X, Y, photons=delayed, outcomes=[(1, 1, 1)])
    [mesh] = plots.landscape(found, sector=(2, 1, 0), ax=Figure().subplots()).axes[0].collections
    assert mesh.get_array().max() < 1e-14 and mesh.get_clim() == (0, found.probabilities.max())
    with pytest.raises(SfsunError, match=r"sector must be one of .*\(2, 1\)"):
        plots.landscape(found, sector=(2, 2))
    with pytest.raises(SfsunError, match="by_sector=True"):
        plots.landscape(landscape(by_sector=False), (1, 1, 1), sector=(3,))


def test_the_printed_extremes():
    found = Experiment(ref.TRITTER, delayed(0, 0)).landscape([9, 0], [-9, 0], photons=delayed, outcomes=[(1, 1, 1)])
    assert str(found).splitlines()[-1].split() == ["(1,1,1)", "0.111111", "9,", "0", "0.333333", "0,", "0"]
