"""Tables as time taggers, pandas, MATLAB and Perceval's cloud write them. Each is read rightly, or asks."""

import json

import numpy as np
import pandas as pd
import pytest

import sfsun
from sfsun import Experiment, Photons, SfsunError, read_results, read_runs
from tests import references as ref

HOM = Experiment(ref.SPLITTER, Photons((1, 1)))
THREE = Experiment(ref.haar(6), Photons((1, 1, 1, 0, 0, 0)), threshold=True)
TRITTER = Experiment(ref.haar(3), Photons((1, 1, 0)), threshold=True, postselect=2)
FIRST, SECOND = (1, 1, 1, 0, 0, 0), (1, 1, 0, 1, 0, 0)
DIP = "delay,outcome,counts\n0,20,475\n0,11,50\n0,02,475\n5,20,250\n5,11,500\n5,02,250"
AT_ZERO, AT_FIVE = {(2, 0): 475, (1, 1): 50, (0, 2): 475}, {(2, 0): 250, (1, 1): 500, (0, 2): 250}


def table(results):
    return dict(zip(map(tuple, results.outcomes.tolist()), results.values.tolist()))


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "lab.txt").write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / "lab.txt"

    return saved


@pytest.fixture
def three(saved):
    return lambda content, **options: read_results(saved(content), THREE, first_detector=1, **options)


@pytest.mark.parametrize(
    "content",
    [
        "Ch1&Ch2&Ch3,11057\nCh1&Ch2&Ch4,70",
        "1-2-3,11057\n1-2-4,70",
        "01_02_03,11057\n01_02_04,70",
        "ABC,11057\nABD,70",
        "Ch1 Ch2 Ch3 11057\nCh1 Ch2 Ch4 70",
        "1-2-3,1-2-4\n11057,70",
        "time,ABC,ABD\n0,11000,30\n1,57,40",
        "time,A,B,C,D,ABC,ABD\n0,90000,90000,80000,70000,11057,70",
        "time,1,2,1-2-3,1-2-4\n0,90000,90000,11057,70",
        "time,ABC,ABD\n0,11000,30\n1,57,40\nTotal counts,11057,70",
        "time,ABC,ABD\n2024-03-01 00:00:00+01:00,11057,70",
        "12:00:01,1 2 3,11057\n12:00:01,1 2 4,70",
        "2024-03-01T12:00:01,1 2 3,11000\n2024-03-01T12:00:01,1 2 4,70\n2024-03-01T12:00:02,1 2 3,57",
        "detectors,counts,comment\n1 2 3,11057,T=4K\n1 2 4,70,",
        "time,detectors,counts\ns,-,events\n1,1 2 3,11057\n1,1 2 4,70",
        "2024-03-01\n1 2 3,11057\n1 2 4,70",
        "HOM dip, second try\n1 2 3,11057\n1 2 4,70",
        "1 2 3;11.057,00\n1 2 4;70,00",
        '1 2 3,"11,057.00"\n1 2 4,"70.00"',
        "1 2 3\t11057.000\n1 2 4\t70.000",
        "time,ch a,ch b,ch c,counts\n1,1,2,3,11057\n1,1,2,4,70",
        "detectors counts\n1,2,3 11057\n1,2,4 70",
        "detectors,counts/s,duration (s)\n1 2 3,5528.5,2\n1 2 4,35,2",
        "detectors,rate,duration\n-,Hz,ms\n1 2 3,110570,100\n1 2 4,700,100",
        "detectors,counts,duration\n1 2 3,11057,1 min\n1 2 4,70,60 s",
        "detectors,counts,duration\n1 2 3,11057,\n1 2 4,70,00:01:00",
        "time,ABC,ABC (err),ABD,ABD (err),ABD (accidentals)\n1,11057,105,70,8,3",
        "# a remark\n" * 400 + "1 2 3;11057\n1 2 4;70",
        "detectors,single counts,counts\n1 2 3,9,11057\n1 2 4,8,70",
    ],
)
def test_layouts_of_time_taggers(content, three):
    found = three(content)
    assert table(found) == {FIRST: 11057, SECOND: 70} and found.kind == "counts"


def test_a_point_before_three_digits_is_asked_about(three):
    content = "1 2 3\t110.000\n1 2 4\t70.000"
    with pytest.raises(SfsunError, match=r"110\.000.*decimal=.*--decimal"):
        three(content)
    assert table(three(content, decimal=".")) == {FIRST: 110, SECOND: 70}
    assert table(three(content, decimal=",")) == {FIRST: 110_000, SECOND: 70_000}


def test_rates_are_no_counts(three):
    content = "detectors\tCounts/s\n1 2 3\t18.428\n1 2 4\t7.100"
    with pytest.raises(SfsunError, match="decimal="):
        three(content)
    for found, values in ((three(content, decimal="."), [7.1, 18.428]), (three("fired,counts/s\n1 2 3,18"), [18])):
        assert found.values.tolist() == values and found.kind == "probabilities" and "duration" in found.notes[0]
    assert three("detectors,counts/s\n1 2 3,18", values="counts").kind == "counts"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("detectors,counts\n1 2 3,\n1 2 4,70", "line 2: cannot read ''"),
        ("detectors,counts\n1 2 4,70\n1 2 3,", "line 3: cannot read ''"),
        ("time,detectors,counts\n12:00:01,1 2 3,n/a\n12:00:01,1 2 4,70", "line 2: cannot read 'n/a'"),
        ("1 2 3,error\n1 2 4,70", "line 1: cannot read 'error'"),
        ("1,2,4,error\n1,2,3,70\n1,2,5,70", "line 1"),
        ([{"detectors": [None, 2, 3], "counts": 5}], "entry 0: an outcome must be whole"),
        ("(1,,3) 5\n(1,2,4) 70", "line 1: an outcome must be whole"),
        ("1 2 4 70\n1 2 3", "line 2.*lost its value"),
        ("detectors,counts\n1 2 3,5\n1 2 4,70\nTotal,80", "line 4.*not the others' sum of 75"),
        ("detectors,single counts,triples\n1 2 3,5,1\n1 2 4,70,3", "'single counts', 'triples'.*column="),
        ("detectors,dark counts,signal\n1 2 3,5,1\n1 2 4,70,3", "'dark counts', 'signal'.*column="),
        ("detectors,P (mW),CC\n1 2 3,5,1\n1 2 4,70,3", r"'P \(mW\)', 'CC'.*column="),
        ("detectors,counts,duration\n1 2 3,5,60\n1 2 4,70,600", "different times"),
        ("time,ABC\n" + "".join(f"{t},{100 * t}\n" for t in range(9)), "running totals"),
        ("time,ABC\n" + "".join(f"{t},{500 * (t % 130)}\n" for t in range(100, 160)), "running totals"),
        ("time,detectors,counts,duration\n1,1 2 3,5,00:01:00\n2,1 2 4,70,00:10:00", "different times"),
        ("detectors,counts,duration\n1 2 3,5,1 min\n1 2 4,70,10 min", "different times"),
        ("time,ABC (raw),ABC (net)\n1,5,4", r"'\(raw\)', '\(net\)'.*column="),
        ("time,ABC (Hz),ABD (kHz)\n1,5,4", "different units"),
        ("time,config,detectors,counts\n1,parallel,1 2 3,5\n2,crossed,1 2 3,9", "differ in 'config'"),
        ("sample,detectors,counts\nchipA,1 2 3,5\nchipB,1 2 3,9", "differ in 'sample'"),
        ("time (ps),ABC\n0,5\n2,9", r"differ in 'time \(ps\)'"),
        ("t,ABC\n-1,5\n1,9", "differ in 't'"),
        ({"current": [0, 5], "outcome": [[1, 2, 3], [1, 2, 3]], "counts": [5, 9]}, "differ in 'current'"),
        pytest.param("1 2 4 70\n" * 70_000 + "1 2 3", "line 70001.*lost its value", id="late"),
        ([["1 2 3", 5], ["\0", 3]], "entry 1"),
        ("time,ABC\n0,5\n1,7\nMean,6", "line 4: 'Mean' is no time"),
        ("time,ABC,ABC\n0,5,7", "names an outcome twice"),
        ("time,P (mW),ABC\n0,1,5\n1,2,7", r"differ in 'P \(mW\)'"),
        (",,detectors,counts\n0.0,0,1 2 3,5\n0.0,1,1 2 4,7\n5.0,2,1 2 3,9", "differ in 'column 1'"),
        ("# delay = 0\n1 2 3,5\n# delay = 5\n1 2 3,9", "line 3: another run"),
        ("time,detectors,cumulative counts\n0,1 2 3,5\n1,1 2 3,9", "running totals"),
        ("detectors,counts,seconds\n1 2 3,5,10\n1 2 4,70,100\n1 2 5,6,10", "unequal durations"),
        ("detectors,counts\n#REF!,5\n1 2 4,70", "line 2"),
        ("detectors counts error\n1-2-3 441 21\n1-2-4 10", "line 3.*lacks a cell"),
        ("detectors,sum,count\n1 2 3,441,2\n1 2 4,70,2", "'count', 'sum'"),
        ("detectors\tcounts\n1 2 3\t441.000\n1 2 4\t0", "decimal="),
        ("time,ABC\n0,500\n1,2.5", "line 3: a count must be a whole number"),
        ("1,2,3 457\n1,2,4 591", "'3 457' as one cell"),
        ("ABC,ABD\n5,70\n6,60", "several runs.*where="),
        ("Chip B, run 17\n(1 2 3),5\n(1 2 4),70", "ambiguous.*values="),
    ],
)
def test_refusals_name_the_line_or_the_option(content, message, three):
    with pytest.raises(SfsunError, match=message):
        three(content)


@pytest.mark.parametrize(
    "content",
    [
        "detectors,counts/s,duration (s)\n1 2 3,18,2\n1 2 4,7,10",
        "detectors,counts/s,gate time (ns)\n1 2 3,18,2\n1 2 4,7,2",
        "detectors,rate (kcounts/s),duration\n1 2 3,18,2\n1 2 4,7,2",
        "detectors,CountRate\n1 2 3,18\n1 2 4,7",
        "detectors,coincidences (cpm)\n1 2 3,18\n1 2 4,7",
        "detectors,normalized counts (%)\n1 2 3,18\n1 2 4,7",
        "detectors,counts/min,duration\n1 2 3,18,2\n1 2 4,7,2",
    ],
)
def test_rates_and_shares_become_counts_only_with_one_duration_in_a_known_unit(content, three):
    found = three(content)
    assert table(found) == {FIRST: 18, SECOND: 7} and found.kind == "probabilities"


def test_one_choice_holds_for_the_whole_table(three):
    assert table(three("time,ABC (raw),ABC (net),ABD (raw),ABD (net)\n1,5,4,9,7", column="net")) == {
        FIRST: 4,
        SECOND: 7,
    }
    assert table(three('fired,counts/s,duration\n1 2 3,"1,476",1.500', decimal=".")) == {FIRST: 2214}
    stamps = "time,ABC\n1700000000.5,1\n1700000001.5,2\n1700000002.5,4"
    assert table(three(stamps, where={"time": 1700000001.5})) == {FIRST: 2}


def test_a_header_behind_many_comments(saved):
    assert table(read_results(saved("# a remark\n" * 400 + "# m1 m0 counts\n0 2 9\n1 1 7"), HOM)) == {
        (2, 0): 9,
        (1, 1): 7,
    }


def test_a_last_row_that_sums_the_others_is_set_aside(three):
    found = three("detectors,counts\n1 2 3,150000\n1 2 4,50000\n,200000")
    assert table(found) == {FIRST: 150_000, SECOND: 50_000} and "total of 200000" in found.notes[0]
    assert table(three("detectors,counts\n1 2 3,15\n,200000"))[(0,) * 6] == 200_000


@pytest.mark.parametrize("name", ["Ch{}", "D{}", "detector_{}", "m{}"])
@pytest.mark.parametrize("last", ["counts", "counts T=60s"])
def test_numbered_columns_go_by_their_numbers(name, last, saved):
    header = ",".join(name.format(k) for k in range(6, 0, -1))
    assert table(read_results(saved(f"{header},{last}\n0,0,0,1,1,1,9\n0,0,1,0,1,1,7"), THREE)) == {FIRST: 9, SECOND: 7}


def test_the_levels_of_a_series_go_by_their_numbers():
    index = pd.MultiIndex.from_tuples([FIRST[::-1], SECOND[::-1]], names=[f"mode_{k}" for k in range(5, -1, -1)])
    assert table(read_results(pd.Series([9, 7], index), THREE)) == {FIRST: 9, SECOND: 7}


def test_a_time_is_no_detector(three):
    assert table(three("time,ch a,ch b,counts\n1,3,4,100")) == {(0, 0, 1, 1, 0, 0): 100}


def test_a_square_of_pairs(saved):
    found = read_results(saved("0 40 25\n40 0 35\n25 35 0"), TRITTER)
    assert table(found) == {(1, 1, 0): 40, (1, 0, 1): 25, (0, 1, 1): 35}
    assert table(read_results(saved(",Ch1,Ch2,Ch3\nCh1,0,40,25\nCh2,0,0,35\nCh3,0,0,0"), TRITTER)) == table(found)
    with pytest.raises(SfsunError, match="out of order"):
        read_results(saved(",C,B,A\nC,0,40,25\nB,0,0,35\nA,0,0,0"), TRITTER)
    with pytest.raises(SfsunError, match="not one of pairs"):
        read_results(saved("0 40 25\n41 0 35\n25 35 0"), TRITTER)


def test_tables_of_numpy_and_pandas(saved, tmp_path):
    np.save(tmp_path / "r.npy", np.array([[*outcome, count] for outcome, count in AT_ZERO.items()], np.int16))
    assert table(read_results(tmp_path / "r.npy", HOM)) == AT_ZERO
    assert table(read_results(saved(",0\n02,475\n11,50\n20,475"), HOM)) == AT_ZERO


def test_saved_jobs_of_perceval(saved):
    def job(counts):
        pairs = ";".join(f"|{a},{b}>={count}" for (a, b), count in counts.items())
        return {"results": f":PCVL:BSCount:{{{pairs}}}", "computed_experiment": ":PCVL:Experiment:CgR0ZXN0"}

    for content in (job(AT_ZERO), {"results": json.dumps(job(AT_ZERO)), "job_id": "7"}):
        assert table(read_results(saved(content), HOM)) == AT_ZERO
    path = saved({"results_list": [job(AT_ZERO), job(AT_FIVE)]})
    with pytest.raises(SfsunError, match=r"several runs.*column='1'"):
        read_results(path, HOM)
    assert table(read_results(path, HOM, column="1")) == AT_FIVE


def test_an_archive_of_perceval_is_refused_by_name(saved):
    with pytest.raises(SfsunError, match="pcvlar"):
        read_results(saved("pcvlar 0 1 BSCount 2"), HOM)


class TestRuns:
    @pytest.mark.parametrize("call", [read_results, lambda path, experiment: sfsun.certify(experiment, path)])
    @pytest.mark.parametrize("name", ["delay", "input", "heater current"])
    def test_they_are_not_pooled_unasked(self, name, call, saved):
        with pytest.raises(SfsunError, match=rf"differ in '{name}': 0, 5.*where=.*read_runs"):
            call(saved(DIP.replace("delay", name)), HOM)

    def test_each_is_read_by_itself(self, saved):
        for results in (saved(DIP), pd.read_csv(saved(DIP), dtype={"outcome": str})):
            assert {k: table(run) for k, run in read_runs(results, HOM, by="delay").items()} == {0: AT_ZERO, 5: AT_FIVE}
            assert table(read_results(results, HOM, where={"delay": 5.0})) == AT_FIVE

    @pytest.mark.parametrize("value", ["*", [0, 5], range(0, 10, 5), np.array([0, 5])])
    def test_they_are_pooled_when_asked(self, value, saved):
        found = read_results(saved(DIP), HOM, where={"delay": value})
        assert table(found) == {(2, 0): 725, (1, 1): 550, (0, 2): 725} and "added up" in found.notes[0]

    def test_several_columns_tell_them_apart(self, saved):
        path = saved("input,delay (ps),20,11\n1 1,0,9,1\n1 1,0.5,7,3\n2 0,0,2,5")
        runs = read_runs(path, HOM, by=["input", "delay"])
        assert list(runs) == [((1, 1), 0), ((1, 1), 0.5), ((2, 0), 0)]
        assert table(runs[(1, 1), 0.5]) == {(2, 0): 7, (1, 1): 3}
        assert list(read_runs(path, HOM, by="delay", where={"input": (1, 1)})) == [0, 0.5]
        with pytest.raises(SfsunError, match="several inputs"):
            read_runs(path, HOM, by="delay")

    @pytest.mark.parametrize(("delay", "visibility"), [(0, 0.9), (5, 0)])
    def test_every_analysis_takes_one(self, delay, visibility, saved):
        path, where = saved(DIP), {"delay": delay}
        fitted = sfsun.fit(HOM, path, "visibility", where=where)
        assert fitted.values["visibility"] == pytest.approx(visibility, abs=1e-6)
        report = sfsun.validate(Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.9)), path, where=where)
        assert report.ok == (delay == 0)
        assert str(sfsun.certify(HOM, path, where=where)) == str(sfsun.certify(HOM, AT_FIVE if delay else AT_ZERO))

    @pytest.mark.parametrize(
        ("where", "message"),
        [
            ({"delay": 7}, "no row in which 'delay' is 7. Choose among 0, 5"),
            ({"delay": [0, 7]}, "no row in which 'delay' is 7"),
            ({"phase": 0}, "no column 'phase'"),
            ({"counts": 50}, "must be a setting"),
            ({"delay": []}, "where needs a value"),
            ("delay=5", "where must map"),
        ],
    )
    def test_a_choice_that_picks_nothing_is_refused(self, where, message, saved):
        with pytest.raises(SfsunError, match=message):
            read_results(saved(DIP), HOM, where=where)

    @pytest.mark.parametrize("results", [AT_ZERO, np.array([[2, 0]]), HOM.distribution()])
    def test_results_without_columns_have_none(self, results):
        with pytest.raises(SfsunError, match=r"column 'delay'|where does not apply"):
            read_results(results, HOM, where={"delay": 0})
