"""A long table is read a block at a time, which must change nothing."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Photons, SfsunError, SizeError, read_results
from sfsun.counts import tally
from sfsun.files import grid, text
from tests import references as ref

EXPERIMENTS = [Experiment(ref.haar(3), Photons((1, 1, 1)), threshold=clicks) for clicks in (False, True)]
WORDS = st.sampled_from([*"000011112", "3", "1.0", "+1", "1e0", "0.25", "1.200", "-1", "450", "102", "2000", "1e999"])
HEADERS = ["", "", "m2,m1,m0", "m0,m1,m2,counts", "shot,a,b,c", "probability,a,b,c", "outcome,counts"]
OPTIONS = [{}, {}, {"values": "counts"}, {"values": "samples"}, {"outcomes": "occupations"}, {"first_detector": 1}]


def answer(path, experiment, options):
    try:
        found = read_results(path, experiment, **options)
    except SfsunError:
        return None
    return found.outcomes.tolist(), found.values.tolist(), found.kind


@settings(max_examples=200)
@given(st.data(), st.integers(1, 4), st.sampled_from([",", ", ", ";", "\t", " "]))
def test_the_same_results_in_blocks_as_in_one_piece(tmp_path_factory, data, columns, separator):
    rows = data.draw(st.lists(st.lists(WORDS, min_size=columns, max_size=columns), min_size=1, max_size=4))
    path, header = tmp_path_factory.getbasetemp() / "plain.txt", data.draw(st.sampled_from(HEADERS))
    path.write_text("\n".join(map(separator.join, [header.split(","), *rows * 20])))
    given = (path, data.draw(st.sampled_from(EXPERIMENTS)), data.draw(st.sampled_from(OPTIONS)))
    whole = answer(*given)
    with mock.patch.object(text, "_PIECE", path.stat().st_size // 3), mock.patch.object(grid, "_WORTH_A_KERNEL", 0):
        assert answer(*given) == whole


@pytest.mark.parametrize(("width", "largest"), [(1, 3), (5, 2), (70, 1), (30, 1000)])
def test_distinct_rows_are_numpys(width, largest):
    random = np.random.default_rng(width)
    rows = random.integers(0, largest + 1, (40, width))[random.integers(0, 40, 300)]
    rows[:150, :-1] = 0
    _, first, rank = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    np.testing.assert_equal(tally.distinct_rows(rows.astype(np.int16)), (first, rank.ravel()))


def test_many_blocks_are_added_up_and_errors_name_their_line(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_PIECE", 1000)
    monkeypatch.setattr(grid, "_BLOCK_CELLS", 7000)
    experiment, path = Experiment(ref.haar(12), Photons([1] * 12)), tmp_path / "r.csv"
    samples = np.random.default_rng(1).integers(0, 2, (5000, 12))
    np.savetxt(path, samples, fmt="%d", delimiter=",")
    np.save(tmp_path / "r.npy", samples)
    for name in ("r.csv", "r.npy"):
        found = read_results(tmp_path / name, experiment, values="samples")
        np.testing.assert_equal((found.outcomes, found.values), np.unique(samples, axis=0, return_counts=True))
    samples[4321, 5] = -1
    np.savetxt(path, samples, fmt="%d", delimiter=",")
    with pytest.raises(SfsunError, match="line 4322: an outcome must be whole"):
        read_results(path, experiment, values="samples", outcomes="occupations")


@pytest.mark.parametrize("form", ["{}", "({})"])
def test_reading_keeps_to_the_memory_limit(form, tmp_path, monkeypatch):
    experiment = Experiment(ref.haar(30), Photons([1] * 30))
    samples = np.random.default_rng(1).integers(0, 2, (20_000, 30)).astype(str)
    (tmp_path / "r.csv").write_text("\n".join(form.format(",".join(row)) for row in samples.tolist()))
    monkeypatch.setenv("SFSUN_MAX_GB", "0.006")
    monkeypatch.setattr(text, "_PIECE", 2**14)
    tracemalloc.start()
    try:
        with pytest.raises(SizeError, match=r"Reading.*r\.csv"):
            read_results(tmp_path / "r.csv", experiment)
        assert tracemalloc.get_traced_memory()[1] < 6e6
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_PIECE", 2**15)
    experiment, peaks = Experiment(ref.haar(4), Photons((1, 1, 0, 0)), threshold=True), []
    for seconds in (5_000, 50_000):
        rows = (f"{t},1 2,{t % 7}\n{t},2 4,{t % 5}\n" for t in range(seconds))
        (tmp_path / "r.csv").write_text("time,detectors,counts\n" + "".join(rows))
        tracemalloc.start()
        found = read_results(tmp_path / "r.csv", experiment, first_detector=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.values.tolist() == [2 * seconds, sum(t % 7 for t in range(seconds))]
    assert peaks[1] < 1.5 * peaks[0]


@given(st.text('12aé ,;"\n', max_size=60), st.sampled_from(" ,;"))
def test_the_kernel_splits_as_python_does(content, separator):
    def rows():
        return list(grid.of_text(lambda: [content], separator, "text").rows())

    by_python = rows()
    with mock.patch.object(grid, "_WORTH_A_KERNEL", 0):
        assert rows() == by_python
