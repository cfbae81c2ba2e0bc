"""What programs written for SF's Fock backend expect of a backend, of its states and of compiled programs."""

import copy
import pickle

import numpy as np
import pytest

from sfsun import Experiment, SfsunError, transfer_matrix
from sfsun.circuits.circuit import Circuit
from sfsun.circuits.operations import Operation
from sfsun.plugin import Photon, SunState, sf
from tests import references as ref
from tests.programs import build, ops, run

pytestmark = pytest.mark.filterwarnings("ignore:The circuit consists")

STEPS = [(ops.Fock(2), 0), (ops.Fock(1), 2), (ops.BSgate(0.4, 1), 0, 1), (ops.BSgate(0.7, 2), 1, 2)]


def test_every_member_of_a_fock_state_is_there():
    theirs = run(build(3, *STEPS), "fock", cutoff_dim=4).state
    assert {name for name in dir(theirs) if not name.startswith("_")} <= set(dir(SunState))


def test_states_compare_by_their_density_matrices():
    program = build(3, *STEPS)
    ours, theirs = run(program).state, run(program, "fock", cutoff_dim=4).state
    assert ours == run(program, cutoff_dim=6).state and ours == theirs and theirs == ours
    assert ours != run(build(3, *STEPS, (ops.Rgate(1e-6), 0))).state
    assert ours != run(build(2)).state and ours != 1 and len({ours, ours}) == 1
    with pytest.raises(SfsunError, match="internal states"):
        _ = ours == run(program, overlap=0.5).state


def test_diagonal_expectation():
    program, values = build(3, *STEPS, (ops.LossChannel(0.5), 1)), np.array([0.3, -1, 2, 5])
    ours, theirs = run(program).state, run(program, "fock", cutoff_dim=4).state
    assert ours.diagonal_expectation([0, 2], values) == pytest.approx(theirs.diagonal_expectation([0, 2], values))
    with pytest.raises(SfsunError, match="from 0 to 3"):
        ours.diagonal_expectation([2], values[:3])


def test_states_go_into_preparations():
    state = run(build(3, *STEPS)).state
    assert run(build(3, (ops.Ket(state), 0, 1, 2))).state == state
    lossy = run(build(3, *STEPS, (ops.LossChannel(0.5), 1))).state
    assert run(build(3, (ops.DensityMatrix(lossy), 0, 1, 2)), "fock", cutoff_dim=4).state == lossy
    with pytest.raises(ValueError, match="not pure"):
        ops.Ket(lossy)


def test_the_backend_describes_itself():
    engine = sf.Engine("sun", backend_options={"cutoff_dim": 6, "batch_size": None, "overlap": 0.0})
    backend, program = engine.backend, build(2, (ops.Fock(1), 0), (ops.Fock(1), 1), (ops.BSgate(), 0, 1))
    assert engine.run(program).state.cutoff_dim == backend.get_cutoff_dim() == 6
    assert isinstance(backend, sf.backends.BaseFock) and backend.supports("fock_basis")
    assert backend.supports("mixed_states") and not backend.supports("batched")
    backend.reset()
    assert backend.is_vacuum() and engine.run(program).state.fock_prob([1, 1]) == pytest.approx(0.5)
    engine.reset({"cutoff_dim": 2, "overlap": None})
    assert engine.run(program).state.fock_prob([1, 1]) == pytest.approx(0) and backend.get_cutoff_dim() == 3


def test_a_program_without_photons():
    state = run(build(2, (ops.BSgate(), 0, 1))).state
    assert state.mean_photon(0) == state.number_expectation([0, 1]) == (0, 0)
    assert state.is_pure and state.ket().tolist() == [[1]] and state.parity_expectation([0]) == 1
    assert state.quad_expectation(0) == pytest.approx((0, 1)) and state.sectors([0, 0]) == {(): 1}


def test_a_state_keeps_the_hbar_and_the_arrays_of_its_run(monkeypatch):
    ket = np.array([0, 1.0])
    state = run(build(1, (ops.Ket(ket), 0))).state
    monkeypatch.setattr(sf, "hbar", 1)
    ket[:] = 1, 0
    assert state.quad_expectation(0) == pytest.approx((0, 3))


def compiled(*steps):
    return build(3, *steps).compile(compiler="sun")


def test_compiled_programs_compare_by_their_operations():
    fock, phase = compiled((ops.Fock(1), 0)), compiled((ops.Rgate(1), 0))
    assert fock != phase and not fock.equivalence(phase)
    assert fock == compiled((ops.Fock(1), 0)) and fock.equivalence(build(3, (ops.Fock(1), 0)))


@pytest.mark.parametrize(("ir", "name"), [("blackbird", "p.xbb"), ("xir", "p.xir")])
def test_compiled_programs_are_saved_as_they_were_written(tmp_path, ir, name):
    steps = [*STEPS, (ops.MeasureFock(select=1), 1)]
    sf.save(str(tmp_path / name), compiled(*steps), ir=ir)
    expected = Experiment(build(3, *steps)).distribution()
    assert ref.distance(Experiment(tmp_path / name).distribution(), expected) < 1e-14
    assert run(sf.load(str(tmp_path / name), ir=ir)).state == run(build(3, *steps)).state


def test_compiled_programs_can_be_copied_and_run_anywhere():
    steps = [*STEPS, (ops.Rgate(0.3).H, 1)]
    program, expected = compiled(*steps), run(build(3, *steps)).state
    for same in (copy.deepcopy(program), pickle.loads(pickle.dumps(program)), program.optimize()):
        assert run(same).state == expected
    assert run(program, "fock", cutoff_dim=4).state == expected


@pytest.mark.parametrize(
    "options",
    [{"batch_size": 2}, {"cutoff_dim": 0}, {"pure": "no"}, {"nearest": "no"}, {"bandwidth": 1}, {"seed": [1]}],
)
def test_bad_backend_options_are_named(options):
    with pytest.raises(SfsunError, match=next(iter(options))):
        run(build(1), **options)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"eval": False}, "eval"),
        ({"feed_dict": {"x": 1}, "modes": []}, "feed_dict"),
        ({"crop": True}, "crop"),
        ({"compile_options": {"overlap": 0.5}}, "overlap"),
        ({"compile_options": {"compiler": "fock"}}, "compiler"),
    ],
)
def test_run_options_that_would_be_dropped_are_named(options, name):
    with pytest.raises(SfsunError, match=name):
        sf.Engine("sun").run(build(3, *STEPS), **options)


def test_time_domain_programs_are_named():
    program = sf.TDMProgram(N=2)
    with program.context([0.1, 0.2]) as (p, q):
        ops.BSgate(p[0]) | (q[0], q[1])
        ops.MeasureFock() | q[0]
    with pytest.raises(SfsunError, match="TDMProgram"):
        run(program)


def test_no_method_of_the_state_swallows_a_keyword():
    state = run(build(1, (ops.Ket(np.array([0.6, 0, 0.8])), 0))).state
    calls = {"trace": [], "all_fock_probs": [], "ket": [], "dm": [], "fidelity_vacuum": [], "fock_prob": [[0]]}
    calls |= {"reduced_dm": [0], "mean_photon": [0], "quad_expectation": [0], "fidelity": [[1], 0]}
    calls |= {"fidelity_coherent": [[0]], "poly_quad_expectation": [np.eye(2)]}
    for name, args in calls.items():
        getattr(state, name)(*args, cutoff=5)
        for keyword in ({"cutoff_dim": 5}, {"cutoff": 0}):
            with pytest.raises(SfsunError, match=next(iter(keyword))):
                getattr(state, name)(*args, **keyword)
    assert state.trace(cutoff=2) == pytest.approx(0.36)
    with pytest.raises(SfsunError, match="other_state"):
        state.fidelity(np.eye(3), 0)


def test_the_tolerance_of_an_interferometer_has_its_effect():
    def with_digits(digits, **keywords):
        return transfer_matrix(build(3, (ops.Interferometer(ref.haar(3).round(digits), **keywords), 0, 1, 2)))

    assert np.abs(with_digits(3, tol=1e-2) - ref.haar(3)).max() < 1e-3
    for digits, keywords in ((3, {}), (3, {"tol": 1e-5}), (8, {"tol": 1e-12})):
        with pytest.raises(SfsunError, match=r"unitary|gain"):
            with_digits(digits, **keywords)


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (Operation("Interferometer", (0,), "", (np.eye(1),), {"mesh": "round"}), "mesh"),
        (Operation("Interferometer", (0,), "", (np.eye(1),), {"drop_identity": 0.5}), "drop_identity"),
        (Operation("Rgate", (0,), "", (1,), {"theta": 2}), "theta=2"),
        (Operation("Fock", (), "", (1,)), "modes"),
        (Operation("Fock", (0,), "", (1,), dagger=True), "no inverse"),
        (Operation("MeasureFock", (0,), "", dagger=True), "no inverse"),
        (Operation("PassiveChannel", (0,), "", (np.eye(1),), dagger=True), "no inverse"),
    ],
)
def test_statements_that_would_lose_a_part_are_refused(operation, message):
    with pytest.raises(SfsunError, match=message):
        Circuit.empty(1).apply(operation)


def test_nearest_reaches_a_photon_beside_a_ket():
    photon = Photon(np.eye(2) / 2)
    photon.p[0] = np.diag([0.51, 0.51])  # as a file would give it
    program = build(2, (photon, 0), (ops.Ket(np.array([0, 1.0])), 1), (ops.BSgate(), 0, 1))
    assert run(program, nearest=True).state.fock_prob([1, 1]) == pytest.approx(0.25)
