"""Whatever a file holds is used, named in a note, or asked about."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from sfsun import Experiment, Photons, SfsunError, read_results, validate
from tests import references as ref

HOM = Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.8))
COUNTS = {(2, 0): 450, (1, 1): 100, (0, 2): 440}
OUTCOMES, VALUES = [list(outcome) for outcome in COUNTS], list(COUNTS.values())


def table(results):
    return dict(zip(map(tuple, results.outcomes.tolist()), results.values.tolist()))


@pytest.fixture
def read(tmp_path):
    def read(content, experiment=HOM, **options):
        (tmp_path / "r.txt").write_text(content if isinstance(content, str) else json.dumps(content))
        return read_results(tmp_path / "r.txt", experiment, **options)

    return read


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("counts_expected", "counts_measured"),
        ("counts", "measured counts"),
        ("probability", "measured"),
        ("probability", "counts"),
        ("theory", "lab"),
    ],
)
def test_two_columns_of_values_need_a_choice(first, second, read):
    rows = [((2, 0), 250, 450), ((1, 1), 500, 100), ((0, 2), 250, 440)]
    for content in (
        f"outcome,{first},{second}\n" + "".join(f'"{o}",{a},{b}\n' for o, a, b in rows),
        [{second: b, "outcome": o, first: a} for o, a, b in rows],
        {first: {str(o): a for o, a, _ in rows}, second: {str(o): b for o, _, b in rows}},
        {"outcomes": OUTCOMES, first: [250, 500, 250], second: VALUES},
    ):
        with pytest.raises(SfsunError, match=r"several.*column=.*--column"):
            read(content)
        found = read(content, column=second)
        assert table(found) == COUNTS and first in found.notes[0]
        with pytest.raises(SfsunError, match=f"no column 'third'.*{second}"):
            read(content, column="third")


@pytest.mark.parametrize(
    "content",
    [
        "outcome,counts_error,counts\n(2,0),21,450\n(1,1),10,100\n(0,2),21,440",
        "outcome,frequency,counts\n(2,0),0.45,450\n(1,1),0.10,100\n(0,2),0.44,440",
        "outcome,counts,comment\n(2,0),450\n(1,1),100,dip\n(0,2),440",
        "m1,m0,counts,time\n-,-,events,s\n0,2,450,60\n1,1,100,60\n2,0,440,60",
        ",counts,seconds\n20,450,60\n11,100,60\n02,440,60",
        [{"count": n, "outcome": o, "seconds": 60} for o, n in COUNTS.items()],
        [{"outcome": [2, 0], "n": 450}, {"n": 100, "outcome": [1, 1], "by": "A"}, {"n": 440, "outcome": [0, 2]}],
        {"shots": 990, "experiment": {"chip": "B"}, "counts": {str(o): n for o, n in COUNTS.items()}},
        {"samples": OUTCOMES, "weights": VALUES, "seed": 1},
        {"mode_1": [0, 1, 2], "mode_0": [2, 1, 0], "counts": VALUES, "chip": "B"},
    ],
)
def test_columns_go_by_name_and_the_rest_is_named(content, read):
    found = read(content)
    assert table(found) == COUNTS and found.kind == "counts"
    assert len(found.notes) == 1 and found.notes[0].startswith("Not used")


def test_values_picks_the_column_of_its_kind(read):
    content = "outcome,counts,probability\n(2,0),450,0.25\n(1,1),100,0.75"
    assert table(read(content, values="probabilities")) == {(2, 0): 0.25, (1, 1): 0.75}
    assert table(read(content, values="counts")) == {(2, 0): 450, (1, 1): 100}


def test_an_unknown_column_beside_the_modes_is_asked_about(read):
    content = "m0,m1,hits\n2,0,450\n1,1,100\n0,2,440"
    with pytest.raises(SfsunError, match=r"column='hits'.*values=\"samples\""):
        read(content)
    assert table(read(content, column="hits")) == COUNTS
    assert table(read(content, values="samples")) == dict.fromkeys(COUNTS, 1)
    assert table(read(content.replace("hits", "time"))) == dict.fromkeys(COUNTS, 1)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("450,(2,0),60\n100,(1,1),60", {}, "line 1: 450 before the outcome is not the row's number"),
        ("outcome,counts,error\n(2,0),450,21\n(1,1),1,100,33", {}, "line 3"),
        ("input,output,counts\n(1,1),(2,0),450\n(2,0),(2,0),100", {}, "several inputs.*where="),
        ("before,after,counts\n(1,1),(2,0),450\n(2,0),(2,0),100", {}, "several columns of outcomes"),
        ("m0,m1,counts\n1,1,\n0,1,2", {}, "line 2: cannot read"),
        ("m0,m0,counts\n2,0,450", {}, "names a mode twice"),
        ("outcome,counts,counts\n(2,0),450,3", {"column": "counts"}, "2 columns called"),
        ("|2,x> 0.5\n|1,1> 0.5", {}, "line 1"),
        ("(2,0),450\n(1,1),100", {"column": "counts"}, "no named columns"),
        ("outcome,counts\n(2,0),2.5\n(2,0),2.5", {}, "whole number"),
        ('{"(2,0)": 450, "(2,0)": 3}', {}, "twice"),
        ([{"outcome": [2, 0], "count": 4}, {"outcome": [1, 1]}], {}, "entry 1"),
        ({"samples": OUTCOMES, "counts": {"(2, 0)": 4}}, {}, "several members"),
        ({"outcomes": OUTCOMES, "counts": [1, 2]}, {}, "3 outcomes but 2 counts"),
    ],
)
def test_refusals(content, options, message, read):
    with pytest.raises(SfsunError, match=rf"r\.txt.*{message}"):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        ("(2,0),400\n(1,1),100\n(0,2),440\n(2,0),50", {}, "listed more than once"),
        ("(2,0),225\n(1,1),100\n(0,2),440\n(2,0),225", {}, "more than once, as in line 4"),
        ("mode_3,mode_7,counts\n2,0,450\n1,1,100\n0,2,440", {}, "'mode_3', 'mode_7' were taken for"),
        ("20,450\n11,100\n02,440", {"outcomes": "occupations", "first_detector": 1}, "first_detector had no effect"),
        ("|{0}{1},0> 450\n|{0},{1}> 50\n|{1},{0}> 50\n|0,2{P:H,_:1}> 440", {}, "summed over the tags"),
        ({"results": ":PCVL:BSCount:{|2,0>=450;|1,1>=100;|0,2>=440}", "global_perf": 0.25}, {}, "global_perf of 0.25"),
        (',"|2,0>","|1,1>","|0,2>"\n"|2,0>",450,100,440', {}, "input (2, 0), but the experiment's is (1, 1)"),
    ],
)
def test_notes(content, options, note, read):
    found = read(content, **options)
    assert table(found) == COUNTS and len(found.notes) == 1 and note in found.notes[0]
    assert note in validate(HOM, found).diagnosis


def test_named_modes_follow_the_experiments_detectors(read):
    backwards = Experiment(ref.SPLITTER, HOM.photons, detectors=[1, 0])
    ours = {"format": "sfsun.samples", "version": 1, "detectors": [[0], [1]], "samples": [[2, 0], [2, 0]]}
    for content in ("m0,m1\n2,0\n2,0", "port 1,port 2\n2,0\n2,0", "# mode_0 mode_1\n2 0\n2 0", ours):
        assert table(read(content)) == {(2, 0): 2}
        assert table(read(content, backwards)) == {(0, 2): 2}


def test_the_header_that_pandas_gives_unnamed_columns(read):
    four = Experiment(ref.haar(4), Photons((1, 1, 1, 0)))
    assert table(read("0,1,2,3\n1,0,2,0\n1,0,2,0", four)) == {(1, 0, 2, 0): 2}
    found = read("0,1\n2,0\n1,1")
    assert found.values.sum() == 3 and "read as data" in found.notes[0]


@pytest.mark.parametrize(
    ("suffix", "save"), [(".npz", lambda path, arrays: np.savez(path, **arrays)), (".mat", savemat)]
)
def test_named_arrays(suffix, save, tmp_path):
    path, samples = tmp_path / f"r{suffix}", np.repeat(OUTCOMES, VALUES, axis=0)
    save(path, {"U": ref.SPLITTER, "outcomes": OUTCOMES, "counts": VALUES, "seed": 1})
    found = read_results(path, HOM)
    assert table(found) == COUNTS and found.notes == ("Not used from the results: 'U', 'seed'.",)
    save(path, {"outcomes": [[2, 0]], "probabilities": [0.45]})
    assert table(read_results(path, HOM)) == {(2, 0): 0.45}
    save(path, {"monday": samples[:10], "tuesday": samples.astype(float)})
    with pytest.raises(SfsunError, match=r"several.*'monday', 'tuesday'"):
        read_results(path, HOM)
    assert table(read_results(f"{path}:tuesday", HOM)) == COUNTS


def test_an_array_that_cannot_be_read_is_not_passed_over(tmp_path):
    np.savez(tmp_path / "r.npz", old=OUTCOMES, new=np.array([{}, {}]))
    with pytest.raises(SfsunError, match="several"):
        read_results(tmp_path / "r.npz", HOM)
    with pytest.raises(SfsunError, match="pickles"):
        read_results(tmp_path / "r.npz", HOM, column="new")
