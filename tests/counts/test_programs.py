"""What other programs really return, print and save. The files in samples/ were written by lightworks 2.3."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import perceval as pcvl
import piquasso as pq
import pytest
from perceval.serialization import serialize, serialize_to_file

from sfsun import Experiment, Photons, SfsunError, read_results, validate
from tests import references as ref

SAMPLES = Path(__file__).parent / "samples"
U, INPUT = ref.haar(3, 5), (1, 1, 0)
EXPERIMENT = Experiment(U, Photons(INPUT))
COUNTS = {(2, 0, 0): 1125, (0, 1, 1): 31, (1, 0, 1): 2, (0, 0, 2): 7, (1, 1, 0): 40}
EVENTS = np.repeat(list(COUNTS), list(COUNTS.values()), axis=0)
KETS = ["|" + ",".join(map(str, outcome)) + ">" for outcome in COUNTS]


def table(results):
    return dict(zip(map(tuple, results.outcomes.tolist()), results.values.tolist()))


def seen(results, **options):
    """What `validate` took an object for."""
    report = validate(EXPERIMENT, results, condition=False, **options)
    pairs = zip(map(tuple, report.outcomes.tolist()), report.observed * (report.shots or 1))
    return pytest.approx({outcome: value for outcome, value in pairs if value})


@pytest.fixture(scope="module")
def perceval_jobs():
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(U)))
    processor.with_input(pcvl.BasicState(list(INPUT)))
    sampler = pcvl.algorithm.Sampler(processor)
    return {"probabilities": sampler.probs(), "counts": sampler.sample_count(200), "samples": sampler.samples(10)}


@pytest.mark.parametrize("kind", ["probabilities", "counts", "samples"])
def test_what_perceval_prints_and_saves(kind, perceval_jobs, tmp_path, capsys):
    job, path = perceval_jobs[kind], tmp_path / "r.txt"
    results = job["results"]
    right = Counter(map(tuple, results)) if kind == "samples" else {tuple(k): v for k, v in results.items()}
    pcvl.pdisplay(results, output_format=pcvl.Format.TEXT, max_v=None)
    texts = [str(results), repr(results), str(job), serialize(results), serialize(results, compress=False)]
    for text in [*texts, capsys.readouterr().out]:
        path.write_text(text)
        assert table(read_results(path, EXPERIMENT)) == pytest.approx(right, abs=1e-15 if text in texts else 2e-6)
    plain = list(results) if kind == "samples" else dict(results.items())
    for saved in (results, job, plain):
        for compress in (True, False):
            serialize_to_file(saved, str(path), compress=compress)
            found = read_results(path, EXPERIMENT)
            assert table(found) == right and not found.notes
    assert seen(job) == right and seen(serialize(job)) == right


def test_percevals_runs_tags_and_other_objects(perceval_jobs, tmp_path):
    runs = {"results_list": [perceval_jobs["counts"], perceval_jobs["probabilities"]]}
    serialize_to_file(runs, str(tmp_path / "runs.json"))
    for results in (runs, tmp_path / "runs.json"):
        with pytest.raises(SfsunError, match="several runs"):
            validate(EXPERIMENT, results)
        assert validate(EXPERIMENT, results, column="1").shots is None
    tagged = {pcvl.BasicState(ket): 0.25 for ket in ("|{0},{1},0>", "|{1},{0},0>", "|{0}{1},0,0>", "|0,2{0},0>")}
    assert seen(tagged) == {(1, 1, 0): 0.5, (2, 0, 0): 0.25, (0, 2, 0): 0.25}
    assert "tags" in validate(EXPERIMENT, tagged).diagnosis
    whole = serialize(perceval_jobs["samples"]["results"], compress=False)
    for damaged, message in [
        (serialize(pcvl.Matrix(U)), "Matrix"),
        (serialize(perceval_jobs["counts"]["results"], compress=False)[:-2], "cut short"),
        (whole + ";99", "damaged"),
    ]:
        with pytest.raises(SfsunError, match=message):
            validate(EXPERIMENT, damaged)


def test_samples_that_were_printed_in_part_are_refused(tmp_path):
    samples = pcvl.BSSamples()
    for event in EVENTS.tolist():
        samples.append(pcvl.BasicState(event))
    for printed in (samples, EVENTS):
        (tmp_path / "r.txt").write_text(str(printed))
        with pytest.raises(SfsunError, match="left rows out"):
            read_results(tmp_path / "r.txt", EXPERIMENT)


def test_piquassos_results_and_states():
    def run(shots, measured):
        instructions = [pq.NumberState(INPUT), pq.Interferometer(U)]
        if measured:
            instructions.append(pq.ParticleNumberMeasurement())
        return pq.PassiveSimulator(d=3).execute(pq.Program(instructions=instructions), shots=shots)

    for exact in (run(1, False), run(1, False).state, run(None, True)):
        report = validate(EXPERIMENT, exact)
        assert report.ok and report.shots is None
    sampled = run(40, True)
    assert seen(sampled) == Counter(sampled.samples)


def test_what_lightworks_saves_and_prints():
    splitter = np.array([[0.3**0.5, 1j * 0.7**0.5], [1j * 0.7**0.5, 0.3**0.5]])
    experiment = Experiment(splitter, Photons((1, 1), visibility=0.8))
    for name in ("counts.csv", "counts.json", "counts.txt", "outputs.txt"):
        assert table(read_results(SAMPLES / f"lightworks_{name}", experiment)) == {(1, 1): 23, (0, 2): 42, (2, 0): 35}
    assert validate(experiment, SAMPLES / "lightworks_distribution.txt").ok
    frame = pd.read_csv(SAMPLES / "lightworks_inputs.csv", index_col=0)
    for results in (SAMPLES / "lightworks_inputs.csv", frame, frame.T):
        with pytest.raises(SfsunError, match="several inputs"):
            validate(experiment, results)
        for photons, column in (((1, 1), "|1,1>"), ((2, 0), "2,0")):
            assert validate(Experiment(splitter, Photons(photons)), results, column=column).ok


SERIES = pd.Series(list(COUNTS.values()), KETS)
MODES = pd.DataFrame(EVENTS, columns=["mode_0", "mode_1", "mode_2"])
FRAMES = {
    "ket labels": SERIES,
    "named ket labels": SERIES.rename("counts").rename_axis("state").to_frame(),
    "kets across": SERIES.rename("counts").to_frame().T,
    "ket column": pd.DataFrame({"counts": COUNTS.values(), "state": KETS, "error": 1.125}),
    "tuple column": pd.DataFrame({"outcome": list(COUNTS), "hits": COUNTS.values()}),
    "tuple labels": pd.Series(COUNTS),
    "value counts": MODES.value_counts(),
    "counts by mode": MODES.value_counts().reset_index().iloc[:, ::-1],
    "samples by mode": MODES,
    "samples": pd.DataFrame(EVENTS),
}


@pytest.mark.parametrize("name", FRAMES)
def test_pandas(name, tmp_path):
    frame, path = FRAMES[name], tmp_path / "r.txt"
    assert seen(frame) == COUNTS
    texts = [frame.to_csv(), frame.to_csv(sep=";", decimal=","), frame.to_json(), frame.to_json(orient="index")]
    texts.append(frame.to_json(orient="split"))
    if frame.index.dtype.kind == "i":
        texts += [frame.to_json(orient="records"), frame.to_json(orient="records", lines=True)]
    if name not in ("tuple labels", "samples"):
        texts.append(frame.to_json(orient="table"))
    for text in texts:
        path.write_text(text)
        assert table(read_results(path, EXPERIMENT)) == COUNTS, text[:200]


def test_workbooks(tmp_path):
    path, names = tmp_path / "r.xlsx", ["named ket labels", "counts by mode", "kets across"]
    with pd.ExcelWriter(path) as book:
        for k, name in enumerate(names):
            FRAMES[name].to_excel(book, sheet_name=name, startrow=k, startcol=k)
    with pytest.raises(SfsunError, match=r"several sheets.*r\.xlsx:named ket labels"):
        read_results(path, EXPERIMENT)
    for name in names:
        assert table(read_results(f"{path}:{name}", EXPERIMENT)) == COUNTS
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Chip B, run 7"]}).to_excel(book, sheet_name="Read me", index=False)
        SERIES.to_excel(book)
    found = read_results(path, EXPERIMENT)
    assert table(found) == COUNTS and found.notes == ("Not used from the results: 'Read me'.",)
    pd.DataFrame({"outcome": KETS[:2], "counts": [31, 1.125]}).to_excel(path, index=False)
    with pytest.raises(SfsunError, match=r"row 3: a count must be a whole number"):
        read_results(path, EXPERIMENT)


def test_options_apply_to_objects_too():
    fired = {tuple(np.repeat([1, 2, 3], outcome).tolist()): count for outcome, count in COUNTS.items()}
    assert seen(fired, first_detector=1) == COUNTS
    assert seen(list(Counter(fired).elements()), first_detector=1) == COUNTS
    assert seen(np.array([[*outcome, count] for outcome, count in COUNTS.items()]), values="counts") == COUNTS
    with pytest.raises(SfsunError, match="no named columns"):
        validate(EXPERIMENT, COUNTS, column="counts")
    with pytest.raises(SfsunError, match="masked"):
        validate(EXPERIMENT, np.ma.masked_equal(EVENTS, 2))
    with pytest.raises(SfsunError, match="does not apply"):
        validate(EXPERIMENT, EXPERIMENT.distribution(), outcomes="detectors")
