"""Tables of plain numbers take a quick path, which must change nothing."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Photons, SfsunError, SizeError, read_results
from sfsun.results.reading import lines, tally
from tests import references as ref

EXPERIMENTS = [Experiment(ref.haar(3), Photons((1, 1, 1)), threshold=clicks) for clicks in (False, True)]
WORDS = st.sampled_from([*"000011112", "3", "1.0", "+1", "1e0", "0.25", "1.200", "-1", "450", "102", "2000", "1e999"])
HEADERS = ["", "", "m2,m1,m0", "m0,m1,m2,counts", "shot,a,b,c", "probability,a,b,c", "outcome,counts"]
OPTIONS = [{}, {}, {"values": "counts"}, {"values": "samples"}, {"outcomes": "occupations"}, {"first_detector": 1}]


def answer(path, experiment, options):
    try:
        found = read_results(path, experiment, **options)
    except SfsunError as error:
        return str(error)
    return found.outcomes.tolist(), found.values.tolist(), found.kind, found.notes


@settings(max_examples=200)
@given(st.data(), st.integers(1, 4), st.sampled_from([",", ", ", ";", "\t", " "]))
def test_the_same_results_and_errors_as_cell_by_cell(tmp_path_factory, data, columns, separator):
    rows = data.draw(st.lists(st.lists(WORDS, min_size=columns, max_size=columns), min_size=1, max_size=4))
    path, header = tmp_path_factory.getbasetemp() / "plain.txt", data.draw(st.sampled_from(HEADERS))
    path.write_text("\n".join(map(separator.join, [header.split(","), *rows])))
    given = (path, data.draw(st.sampled_from(EXPERIMENTS)), data.draw(st.sampled_from(OPTIONS)))
    quick = answer(*given)
    with mock.patch.object(lines, "_plain_numbers", return_value=None):
        assert answer(*given) == quick


@pytest.mark.parametrize(("width", "largest"), [(1, 3), (5, 2), (70, 1), (30, 1000)])
def test_distinct_rows_are_numpys(width, largest):
    random = np.random.default_rng(width)
    rows = random.integers(0, largest + 1, (40, width))[random.integers(0, 40, 300)]
    rows[:150, :-1] = 0
    _, first, rank = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    np.testing.assert_equal(tally.distinct_rows(rows.astype(np.int16)), (first, rank.ravel()))


def test_many_blocks_are_read_without_splitting_a_line_and_errors_name_theirs(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK", 1000)
    monkeypatch.setattr(tally, "_BLOCK_ROWS", 700)
    experiment, path = Experiment(ref.haar(12), Photons([1] * 12)), tmp_path / "r.csv"
    samples = np.random.default_rng(1).integers(0, 2, (5000, 12))
    np.savetxt(path, samples, fmt="%d", delimiter=",")
    np.save(tmp_path / "r.npy", samples)
    with mock.patch.object(lines, "split_line", wraps=lines.split_line) as split:
        for name in ("r.csv", "r.npy"):
            found = read_results(tmp_path / name, experiment, values="samples")
            np.testing.assert_equal((found.outcomes, found.values), np.unique(samples, axis=0, return_counts=True))
    assert split.call_count < 200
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
    monkeypatch.setattr(lines, "_BLOCK", 2**14)
    tracemalloc.start()
    try:
        with pytest.raises(SizeError, match=r"Reading.*r\.csv"):
            read_results(tmp_path / "r.csv", experiment)
        assert tracemalloc.get_traced_memory()[1] < 6e6
    finally:
        tracemalloc.stop()
