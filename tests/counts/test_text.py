import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Photons, SfsunError, read_results
from tests import references as ref
from tests.damage import damaged

EXPERIMENT = Experiment(ref.haar(4), Photons((1, 1, 1, 0)))
OUTCOMES = [(1, 0, 2, 0), (0, 1, 1, 1), (3, 0, 0, 0)]
PROBABILITIES, COUNTS = dict(zip(OUTCOMES, [0.25, 0.625, 0.125])), dict(zip(OUTCOMES, [1200, 31, 2]))
SAMPLES = dict(zip(OUTCOMES, [2, 1, 1]))

OUTCOME_FORMS = [
    str,
    lambda o: f'"{o}"',
    lambda o: str(np.array(o)),
    lambda o: "|" + ",".join(map(str, o)) + ">",
    lambda o: "|" + "".join(map(str, o)) + "⟩",
    lambda o: repr(tuple(np.array(o))),
    lambda o: "".join(map(str, o)),
    lambda o: '"' + " ".join(map(str, o)) + '"',
]
TEXTS = [
    ("counts,outcome\n1200,[1 0 2 0]\n31,[0 1 1 1]\n2,[3 0 0 0]", COUNTS),
    ("counts,mode 4,mode 3,mode 2,mode 1\n1200,0,2,0,1\n31,1,1,1,0\n2,0,0,0,3", COUNTS),
    (";;1;0;2;0;1200\n;;0;1;1;1;31\n;;3;0;0;0;2", COUNTS),
    (
        "mode_0,mode_1,mode_2,mode_3,probability,error\n1,0,2,0,.25,0.1\n0,1,1,1,0.625,0.1\n3,0,0,0,1.25e-1,0",
        PROBABILITIES,
    ),
    (",a,b,c,d,counts\n0,1,0,2,0,1200\n1,0,1,1,1,31\n2,3,0,0,0,2", COUNTS),
    ("0,1,2,3,counts\n1,0,2,0,1200\n0,1,1,1,31\n3,0,0,0,2", COUNTS),
    ("1.0e+00 0.0e+00 2.0e+00 0 1.2e+03\n0 1 1 1 31\n3 0 0 0 2", COUNTS),
    ("1;0;2;0;0,25\n;;;;\n0;1;1;1;0,625\n3;0;0;0;0,125", PROBABILITIES),
    ("1 0 2 0 0,25\n0 1 1 1 0,625\n3 0 0 0 0,125", PROBABILITIES),
    ("1,0,2,0,25%\n0,1,1,1,62.5 %\n3,0,0,0,12.5%", PROBABILITIES),
    ("outcome;counts\n(1,0,2,0);1.200\n(0,1,1,1);31\n(3,0,0,0);2", COUNTS),
    ('outcome,counts,error\n"(1, 0, 2, 0)",1200,34.6\n"(0, 1, 1, 1)",31,5.6\n"(3, 0, 0, 0)",2,1.4', COUNTS),
    ("(1, 0, 2, 0), 1000\n(0, 1, 1, 1), 31\n(3, 0, 0, 0), 2\n(1, 0, 2, 0), 200", COUNTS),
    ("{\n  |1,0,2,0>: 0.25\n  |0,1,1,1>: 0.625\n  |3,0,0,0>: 0.125\n}", PROBABILITIES),
    ("{(1, 0, 2, 0): 0.25, (0, 1, 1, 1): 0.625, (3, 0, 0, 0): 0.125}", PROBABILITIES),
    ('{"(1, 0, 2, 0)": 1200, "0,1,1,1": 31, "|3,0,0,0>": 2}', COUNTS),
    ("[[[1, 0, 2, 0], 1200], [[0, 1, 1, 1], 31], [[3, 0, 0, 0], 2]]", COUNTS),
    ("[[1, 0, 2, 0], [0, 1, 1, 1], [3, 0, 0, 0], [1, 0, 2, 0]]", SAMPLES),
    ("[[1 0 2 0]\n [0 1 1 1]\n [3 0 0 0]\n [1 0 2 0]]", SAMPLES),
    ("Run 12 of 2024-05-01\n1 0 2 0\n0 1 1 1\n\n3 0 0 0\n1 0 2 0", SAMPLES),
    ("shot,m0,m1,m2,m3\n1,1,0,2,0\n2,0,1,1,1\n3,3,0,0,0\n4,1,0,2,0", SAMPLES),
    ("[0, 2, 2],1200\n[1, 2, 3],31\n[0, 0, 0],2", COUNTS),
    ("detectors\tcounts\n1,3,3\t1200\n2,3,4\t31\n1,1,1\t2", COUNTS),
    ("(0,2,2)\n(1,2,3)\n(0,0,0)\n(0,2,2)", SAMPLES),
]


def read(folder, data, experiment=EXPERIMENT, **options):
    (folder / "r.txt").write_bytes(data if isinstance(data, bytes) else data.encode())
    results = read_results(folder / "r.txt", experiment, **options)
    return dict(zip(map(tuple, results.outcomes.tolist()), results.values.tolist()))


@pytest.mark.parametrize("form", OUTCOME_FORMS)
@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", " ", ": ", " | "])
@pytest.mark.parametrize("top", ["", "outcome{}value\n", "Chip B, run 7\n\noutcome{}value\n"])
def test_outcome_forms_and_separators(form, separator, top, tmp_path):
    for expected in (PROBABILITIES, COUNTS):
        text = top.format(separator) + "".join(
            f"{form(outcome)}{separator}{value}\n" for outcome, value in expected.items()
        )
        assert read(tmp_path, text) == expected
        if "," not in separator:
            assert read(tmp_path, text.replace("0.", "0,")) == expected


@pytest.mark.parametrize(("text", "expected"), TEXTS)
def test_layouts_in_any_encoding(text, expected, tmp_path):
    for encoding, end in (("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r\r\n"), ("cp1252", "\r")):
        assert read(tmp_path, text.replace("\n", end).encode(encoding)) == expected


def test_ambiguities_name_the_option_that_settles_them(tmp_path):
    tritter = Experiment(ref.TRITTER, Photons((1, 1, 1)))
    for text, experiment, option, value, expected in [
        ("(1, 2),5\n(2, 3),7", EXPERIMENT, "first_detector", 1, {(1, 1, 0, 0): 5, (0, 1, 1, 0): 7}),
        ("(0, 1, 2),5\n(0, 0, 2),7", tritter, "outcomes", "occupations", {(0, 1, 2): 5, (0, 0, 2): 7}),
        ("0,1,3\n0,2,2", EXPERIMENT, "values", "samples", {(1, 1, 0, 1): 1, (1, 0, 2, 0): 1}),
        ("(1,0,2,0);1,200\n(0,1,1,1);31", EXPERIMENT, "values", "counts", {(1, 0, 2, 0): 1200, (0, 1, 1, 1): 31}),
    ]:
        with pytest.raises(SfsunError, match=f"{option}="):
            read(tmp_path, text, experiment)
        assert read(tmp_path, text, experiment, **{option: value}) == expected


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_our_own_decompositions(suffix, tmp_path):
    found = EXPERIMENT.decompose()
    found.save(tmp_path / f"d{suffix}")
    assert read(tmp_path, (tmp_path / f"d{suffix}").read_bytes()) == dict(found.total)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(1,0,2,0),0.5\n\n(0,1,1,1),oops", "line 3"),
        ("(1,0,2,0),oops\n(0,1,1,1),0.5", "line 1"),
        ("1,0,2,0,nan\n0,1,1,1,0.5", "line 1"),
        ("1,0,2,0,0.5\r\r\n0,1,1,0.5\r\r\n", "line 2"),
        ("(1,0,2,0),0.5\n(1, 0, 2, 0),0.2", "line 2.*second probability"),
        ("(1,0,2,0),0.5\n(1,0,-2,0),0.2", "line 2.*whole numbers"),
        ("outcome,counts\n(1,0,2,0),5\n(0,1,1,1),-2", "line 3.*count"),
        ("1,0,2,0\n#DIV/0!,1,1,1\n3,0,0,0", "line 2"),
        ("1,0,2,0\n,1,1,1\n3,0,0,0", "line 2"),
        ("1200,[1 0 2 0]\n31,[0 1 1 1]", "line 1"),
        ("nothing here", "no results"),
    ],
)
def test_errors_give_the_file_and_line(text, message, tmp_path):
    with pytest.raises(SfsunError, match=rf"r\.txt.*{message}"):
        read(tmp_path, text)


@settings(max_examples=600)
@given(st.sampled_from([text for text, _ in TEXTS]), st.data())
def test_damaged_files_give_results_or_our_error(tmp_path_factory, text, data):
    text = data.draw(damaged(text, ["", *',;:|()[]{}"\n\t -.9e%²', "1e999", "null"], 5))
    try:
        assert all(
            len(outcome) == 4 and np.isfinite(value)
            for outcome, value in read(tmp_path_factory.getbasetemp(), text).items()
        )
    except SfsunError as error:
        assert "r.txt" in str(error)
