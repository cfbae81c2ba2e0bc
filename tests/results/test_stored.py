import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Decomposition, Distribution, Experiment, Landscape, Photons, Scan, SfsunError, plots
from tests import references as ref
from tests.damage import damaged


@settings(max_examples=600)
@given(st.sampled_from(["version1.csv", "version1.json", "scan1.csv", "scan1.json"]), st.data())
def test_damaged_files_open_or_give_our_error(tmp_path_factory, name, data):
    text, path = (ref.ROOT / "tests" / "stored" / name).read_text(), tmp_path_factory.getbasetemp() / name
    path.write_text(data.draw(damaged(text, ["", *',:[]{}"\n -_.9e', "1e999", "nan", "null", "[]"], 30)))
    try:
        found = Scan.load(path) if name.startswith("scan") else Decomposition.load(path).total
    except SfsunError as error:
        assert name in str(error)
    else:
        assert np.isfinite(found.probabilities).all()


@settings(max_examples=200)
@given(st.sampled_from(["version2.csv", "version2.json", "scan2.csv", "scan2.json"]), st.data())
def test_damage_never_turns_leading_sectors_into_a_distribution(tmp_path_factory, name, data):
    text, path = (ref.ROOT / "tests" / "stored" / name).read_text(), tmp_path_factory.getbasetemp() / name
    path.write_text(data.draw(damaged(text, ["", *',:[]{}"\n -_.9e', "1e999", "nan", "null", "[]"], 30)))
    try:
        found = (Scan if name.startswith("scan") else Decomposition).load(path)
    except SfsunError as error:
        assert name in str(error)
    else:
        assert found.depth >= 1 and np.all((found.left_out >= 0) & (found.left_out <= 1))


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_version_2_opens(suffix):
    """The tritter at overlap 0.9, post-selected at efficiency 0.8; and with the delays −t, 0, t."""
    found = Decomposition.load(ref.ROOT / "tests" / "stored" / f"version2.{suffix}")
    assert (found.depth, list(found), len(found[3,])) == (1, [(3,), (2, 1)], 10)
    assert (found.left_out, found.success_probability) == pytest.approx((0.1**2 * 2.8 / 6, 0.8**3))
    assert found[3,][1, 1, 1] == pytest.approx((1 + 3 * 0.81 + 2 * 0.729) / 18)
    scan = Scan.load(ref.ROOT / "tests" / "stored" / f"scan2.{suffix}")
    near, far = np.exp(-(scan.values**2) / 2), np.exp(-2 * scan.values**2)
    assert scan.depth == 1 and scan.values.tolist() == [0, 1, 2]
    assert scan.left_out == pytest.approx((1 - 2 * near**2 - far**2 + 2 * near**2 * far) / 6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: without(lines, 2), "lost or changed rows"),
        (lambda lines: lines[:2], "lost or changed rows"),
        (lambda lines: [line.replace(",1.0,0.004", ",0.0,0.004") for line in lines], "do not match its depth"),
        (lambda lines: [*lines[:-1], lines[-1].replace(",1.0,0.004", ",2.0,0.004")], "more than one depth"),
        (lambda lines: [*lines[:-1], lines[-1].replace(",1.0,0.004", ",1.0,0.005")], "left_out"),
        (lambda lines: [line.rsplit(",", 3)[0] for line in lines], "'depth'"),
    ],
)
def test_a_table_with_a_depth_that_lost_something_is_refused(change, message, tmp_path):
    lines = (ref.ROOT / "tests" / "stored" / "version2.csv").read_text().splitlines()
    (tmp_path / "d.csv").write_text("\n".join(change(lines)))
    with pytest.raises(SfsunError, match=rf"d\.csv.*{message}"):
        Decomposition.load(tmp_path / "d.csv")


@pytest.mark.parametrize("kept", [0, 2])
def test_a_file_that_lacks_sectors_is_refused(kept, tmp_path):
    document = json.loads((ref.ROOT / "tests" / "stored" / "version1.json").read_text())
    (tmp_path / "d.json").write_text(json.dumps(document | {"sectors": document["sectors"][:kept]}))
    with pytest.raises(SfsunError, match=r"d\.json.*do not add up"):
        Decomposition.load(tmp_path / "d.json")


def without(lines, *numbers):
    return [line for k, line in enumerate(lines) if k not in numbers]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: without(lines, 2), "lost or changed rows"),
        (lambda lines: lines[:6], "lost or changed rows"),
        (lambda lines: [*lines[:2], lines[3], *lines[3:]], "outcome twice"),
        (lambda lines: [*lines[:-1], lines[-1].removesuffix("1.0") + "0."], "more than one success"),
        (lambda lines: [f"{k - 1 if k else ''},{line}" for k, line in enumerate(lines)], "column ''"),
        (lambda lines: [lines[0] + ",measured", *(line + ",3" for line in lines[1:])], "column 'measured'"),
        (lambda lines: [lines[0].replace("sector_3", "run_3"), *lines[1:]], "column 'run_3'"),
        (lambda lines: [lines[0], *(line + ",3" for line in lines[1:])], "9 numbers for 8 columns"),
    ],
)
def test_a_table_that_lost_or_gained_something_is_refused(change, message, tmp_path):
    lines = (ref.ROOT / "tests" / "stored" / "version1.csv").read_text().splitlines()
    (tmp_path / "d.csv").write_text("\n".join(change(lines)))
    with pytest.raises(SfsunError, match=rf"d\.csv.*{message}"):
        Decomposition.load(tmp_path / "d.csv")


def test_a_rare_row_is_missed_but_a_spreadsheets_rounding_is_allowed(tmp_path):
    path = tmp_path / "d.csv"
    Experiment(ref.haar(3), Photons((1, 1, 1), overlap=0.5), efficiency=0.99).decompose().save(path)
    header, *rows = path.read_text().splitlines()
    path.write_text("\n".join([header, *(",".join(f"{float(x):.6g}" for x in row.split(",")) for row in rows)]))
    assert Decomposition.load(path).total[0, 0, 0] == pytest.approx(1e-6)
    path.write_text("\n".join([header, *rows[1:]]))
    with pytest.raises(SfsunError, match=r"sum to 0\.999999,"):
        Decomposition.load(path)


def test_a_scan_that_lost_rows_across_two_values_is_refused(tmp_path):
    path, experiment = tmp_path / "s.csv", Experiment(ref.SPLITTER, Photons((1, 1)))
    experiment.scan([0, 0.5, 1], photons=lambda x: Photons((1, 1), overlap=x)).save(path)
    path.write_text("\n".join(without(path.read_text().splitlines(), 2, 3, 4)))
    with pytest.raises(SfsunError, match="same outcomes at each value"):
        Scan.load(path)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_what_dark_counts_leave_out_is_kept(suffix, tmp_path):
    path, experiment = tmp_path / f"d.{suffix}", Experiment(ref.SPLITTER, Photons((1, 1), overlap=0.5), dark_counts=0.1)
    whole = experiment.distribution()
    experiment.decompose().save(path)
    assert Decomposition.load(path).total.omitted == whole.omitted > 0
    with pytest.raises(SfsunError, match=r"Decomposition\.load"):
        Distribution.load(path)
    for saved in (whole, experiment.decompose().total):
        saved.save(path)
        assert Distribution.load(path) == saved and Distribution.load(path).omitted == whole.omitted
    with pytest.raises(SfsunError, match="only a part"):
        experiment.decompose()[2,].save(path)
    experiment.scan([0, 1], photons=lambda x: Photons((1, 1), overlap=x)).save(path)
    assert f"at most {whole.omitted:.2g}" in str(Scan.load(path))


@pytest.mark.parametrize("suffix", ["csv", "json"])
@pytest.mark.parametrize("depth", [None, 1])
def test_a_scan_keeps_its_columns_and_its_gaps(suffix, depth, tmp_path):
    """Identical photons never leave a balanced splitter apart, so at overlap 1 the herald cannot fire."""
    path, experiment = tmp_path / f"s.{suffix}", Experiment(ref.SPLITTER, Photons((1, 1)), herald={0: 1})
    options = {"outcomes": [(1, 1), (1, 1), (2, 0)], "depth": depth}
    scan = experiment.scan([1, 0.5], photons=lambda x: Photons((1, 1), overlap=x), **options)
    scan.save(path)
    for found in (scan, Scan.load(path)):
        np.testing.assert_allclose(found.sectors[1, 1], [[np.nan] * 3, [1, 1, 0]])
        assert "At 1 of the points" in str(found) and "At 1 of" in plots.scan(found, (1, 1)).axes[0].get_title()
    experiment.landscape([0, 1], [0.5, 1], photons=lambda x, y: Photons((1, 1), overlap=x * y), **options).save(path)
    assert np.isnan(Landscape.load(path).sectors[2,][..., 0]).tolist() == [[False, False], [False, True]]
    assert "(1,1)    1      0, 0.5" in str(Landscape.load(path))
    with pytest.raises(SfsunError, match="never happens"):
        experiment.scan([1, 1], photons=lambda x: Photons((1, 1), overlap=x))
    with pytest.raises(SfsunError, match=r"each of the 2 detectors, got \(2,\)"):
        experiment.scan([0], photons=lambda x: Photons((1, 1), overlap=x), outcomes=[(1, 1), (2,)])


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_version_3_opens(suffix):
    """One photon on a counter with 0.001 dark counts; and the heralded scan of the test above."""
    found = Distribution.load(ref.ROOT / "tests" / "stored" / f"version3.{suffix}")
    assert found[2,] == pytest.approx(1e-3 * np.exp(-1e-3)) and 0 < found.omitted < 1e-12
    scan = Scan.load(ref.ROOT / "tests" / "stored" / f"scan3.{suffix}")
    np.testing.assert_allclose(scan.probabilities, [[np.nan] * 3, [1, 1, 0]])
