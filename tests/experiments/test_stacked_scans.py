"""Long scans, and fits of a circuit's parameters, run as stacks. They must give what single calls do."""

import numpy as np
import perceval as pcvl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfsun
from sfsun import Experiment, Photons
from sfsun.algorithms.stacks.stacked import Stacked
from sfsun.experiments import scans
from sfsun.plugin import sf
from tests import references as ref
from tests.options import KINDS, OPTIONS, Lab


@pytest.fixture
def stacked_rows(monkeypatch):
    """How many matrices went through a tape."""
    rows, run = [], Stacked.run
    monkeypatch.setattr(Stacked, "run", lambda self, *stacks: rows.append(len(stacks[-1])) or run(self, *stacks))
    return rows


def both_ways(scan):
    """As a stack, whatever that costs; and point by point."""
    found = []
    for constants in ({"_FEWEST_STACKED": 2, "_POINT_SECONDS": 1e3}, {"_FEWEST_STACKED": 10**9}):
        with pytest.MonkeyPatch.context() as patch:
            for name, value in constants.items():
                patch.setattr(scans, name, value)
            try:
                found.append(scan())
            except sfsun.SfsunError as error:
                found.append(str(error))
    return found


@settings(max_examples=60, deadline=None)
@given(
    st.sampled_from(KINDS),
    st.fixed_dictionaries({name: st.sampled_from(values) for name, values in OPTIONS.items()}),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_a_scan_of_random_options(kind, options, choices):
    lab, (by_sector, is_chosen, photons_vary) = Lab(kind, **options), choices
    matrices = [np.eye(3), ref.haar(3, 1), ref.lossy(3, 3), np.eye(3)[::-1], ref.haar(3, 2), 0.5 * ref.haar(3, 3)]
    outcomes = np.eye(len(lab.groups), dtype=int).cumsum(axis=0).tolist() if is_chosen else None
    photons = (lambda k: lab.experiment(overlap=min(k / 4, 1)).photons) if photons_vary else None
    keywords = {"circuit": lambda k: matrices[int(k)], "photons": photons, "outcomes": outcomes, "by_sector": by_sector}
    stacked, single = both_ways(lambda: lab.experiment().scan(range(6), **keywords))
    if isinstance(single, str):
        assert stacked == single
        return
    assert np.array_equal(stacked.outcomes, single.outcomes) and list(stacked.sectors) == list(single.sectors)
    np.testing.assert_allclose(stacked.probabilities, single.probabilities, atol=1e-12, rtol=0)
    for parts, values in single.sectors.items():
        np.testing.assert_allclose(stacked.sectors[parts], values, atol=1e-12, rtol=0)


def test_a_landscape_is_a_stack_and_its_zeros_keep_their_digits(stacked_rows):
    delays = np.append(np.linspace(-2, 2, 20), [0, 1e-6])
    found = Experiment(ref.SPLITTER, Photons((1, 1))).landscape(
        delays, delays, photons=lambda x, y: Photons((1, 1), delays=[x, y], bandwidth=1), outcomes=[(1, 1)]
    )
    assert sum(stacked_rows) == len(delays) ** 2 - 1
    exact = -np.expm1(-(np.subtract.outer(delays, delays) ** 2)) / 2
    np.testing.assert_allclose(found.probabilities[..., 0], exact, rtol=1e-7, atol=0)


def heater(kind, current, folder):
    """A phase of offset + slope · current, and a loss, between two fixed circuits."""
    if kind == "perceval":
        phase = pcvl.P("offset") + pcvl.P("slope") * current
        first, last = (pcvl.Unitary(pcvl.Matrix(ref.haar(3, seed))) for seed in (1, 2))
        return pcvl.Circuit(3) // first // (1, pcvl.Circuit(2) // pcvl.PS(phase) // pcvl.BS(pcvl.P("angle"))) // last
    if kind == "xbb":
        path = folder / f"{current}.xbb"
        path.write_text(
            f"name a\nversion 1.0\nfloat phase = {{offset}} + {{slope}} * {current}\nBSgate(0.7, 0.3) | [0, 1]\n"
            "BSgate(0.8, 1.1) | [2, 1]\nRgate(phase) | 1\nBSgate({angle}, 0.2) | [2, 0]\nMZgate(1, 2) | [0, 1]\n"
            "MeasureFock() | [0, 1, 2]\n"
        )
        return path
    program = sf.Program(3)
    with program.context as q:
        sf.ops.Interferometer(ref.haar(3, 1)) | q
        sf.ops.Rgate(program.params("offset") + program.params("slope") * current).H | q[0]
        sf.ops.LossChannel(sf.math.cos(program.params("angle")) ** 2) | q[1]
        sf.ops.Interferometer(ref.haar(3, 2)) | q
    return program


@pytest.mark.parametrize("kind", ["program", "xbb", "perceval"])
@pytest.mark.parametrize("names", [["slope"], ["angle", "offset", "slope"]])
def test_the_quick_matrix_is_that_of_the_circuit(kind, names, tmp_path):
    values = {"offset": 0.3, "slope": 1.1, "angle": 0.5}
    other = {name: values[name] + 0.77 for name in names}
    function = Experiment(
        heater(kind, 2.5, tmp_path), Photons((1, 1, 0)), parameters=values
    )._blueprint.matrix_function(names)
    expected = sfsun.transfer_matrix(heater(kind, 2.5, tmp_path), parameters=values | other)
    np.testing.assert_allclose(function(other), expected, atol=1e-14)


@pytest.mark.parametrize("line", ["MeasureFock(dark_counts=[{a}]) | 0", "PassiveChannel([[{a}]]) | 0", "Fock(1) | 0"])
def test_a_parameter_that_does_more_than_set_a_gate_is_read_anew(line, tmp_path):
    (path := tmp_path / "a.xbb").write_text(f"name a\nversion 1.0\nFock(1) | 0\nBSgate({{a}}, 0) | [0, 1]\n{line}\n")
    assert Experiment(path, parameters={"a": 0.3})._blueprint.matrix_function(["a"]) is None


@pytest.mark.parametrize("kind", ["program", "xbb", "perceval"])
def test_a_fit_of_one_heater_at_many_currents(kind, tmp_path, stacked_rows):
    def labs(visibility, efficiency, **values):
        photons = Photons((1, 1, 0), visibility=visibility)
        options = {"parameters": {"angle": 0.5, **values}, "efficiency": efficiency, "postselect": 2}
        return [Experiment(heater(kind, current, tmp_path), photons, **options) for current in (0.5, 1, 2, 2.7, 4)]

    data = [dict(lab.distribution()) for lab in labs(0.9, [0.8, 0.4, 0.6], offset=0.4, slope=1.07)]
    found = sfsun.fit(labs(0.7, [0.5] * 3, offset=0.2, slope=1), data, ["visibility", "offset", "slope", "efficiency"])
    assert found.ok and max(stacked_rows) == 5 * 6
    assert [found.values[name] for name in ("visibility", "offset", "slope")] == pytest.approx(
        [0.9, 0.4, 1.07], abs=1e-5
    )
    assert found.values["relative_efficiency"] == pytest.approx([1, 0.5, 0.75], abs=1e-5)
    assert ref.distance(found.runs[3].experiment.distribution(), data[3]) < 1e-6


def test_runs_with_a_phase_of_their_own_are_each_searched():
    """All phases start at 0, so most of them start beside a wrong maximum."""

    def lab(k, phase, visibility):
        program = sf.Program(3)
        with program.context as q:
            sf.ops.BSgate(0.7, 0) | (q[0], q[1])
            sf.ops.Rgate(program.params(f"phase{k}")) | q[0]
            sf.ops.Interferometer(ref.haar(3, 5)) | q
        return Experiment(program, Photons((1, 1, 0), visibility=visibility), parameters={f"phase{k}": phase})

    phases = np.linspace(-3, 3, 16)
    data = [dict(lab(k, phase, 0.9).distribution()) for k, phase in enumerate(phases)]
    names = [f"phase{k}" for k in range(16)]
    found = sfsun.fit([lab(k, 0.0, 0.8) for k in range(16)], data, ["visibility", *names])
    assert found.ok and [found.values[name] for name in names] == pytest.approx(phases, abs=1e-4)
