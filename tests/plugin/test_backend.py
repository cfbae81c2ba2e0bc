import warnings

import numpy as np
import pytest

from sfsun import Experiment, Irrep, Photons, SfsunError, SizeError, boson_state, check_program
from sfsun.plugin import IrrepState, Photon, sf
from tests import references as ref
from tests.programs import build, gaussian_matrix, ops, random_program, run

pytestmark = pytest.mark.filterwarnings("ignore:The circuit consists")


def superposition(q):
    ket = np.zeros((4,) * 3, complex)
    ket[0, 0, 0], ket[1, 0, 0], ket[0, 2, 1], ket[1, 1, 1], ket[0, 1, 1] = ref.unit_vectors(1, 5)[0]
    ops.Ket(ket) | q


def fock(q):
    ops.Fock(2) | q[0]
    ops.Vacuum() | q[1]
    ops.Fock(1) | q[2]


def partial_ket(q):
    ops.Ket(np.array([0.6, 0, 0.8j, 0])) | q[1]
    ops.Fock(1) | q[0]


TRITTER = [*((ops.Fock(1), k) for k in range(3)), (ops.Interferometer(ref.haar(3)), 0, 1, 2)]


@pytest.mark.parametrize("prepare", [superposition, fock, partial_ket])
@pytest.mark.parametrize("seed", range(3))
def test_random_programs_against_the_stock_fock_backend(prepare, seed):
    program = random_program(3, seed, prepare=prepare, loss=seed > 0)
    ours, theirs = run(program, cutoff_dim=4).state, run(program, "fock", cutoff_dim=4).state
    assert isinstance(ours, sf.backends.BaseState) and ours.is_pure == (seed == 0)
    grid, vector = np.linspace(-2, 2, 5), ref.unit_vectors(1, 4)[0]
    calls = [
        ("all_fock_probs",),
        ("dm",),
        ("reduced_dm", 1),
        ("reduced_dm", [0, 2]),
        ("fock_prob", [1, 0, 2]),
        ("trace",),
    ]
    calls += [
        ("mean_photon", 0),
        ("number_expectation", [0, 2]),
        ("parity_expectation", [1, 2]),
        ("fidelity", vector, 1),
    ]
    calls += [
        ("fidelity_vacuum",),
        ("fidelity_coherent", [0.1, 0.2j, 0.3]),
        ("wigner", 2, grid, grid),
        ("quad_expectation", 1, 0.4),
    ]
    calls += [("x_quad_values", 0, grid, grid), *([("ket",)] if theirs.is_pure else [])]
    for name, *args in calls:
        np.testing.assert_allclose(getattr(ours, name)(*args), getattr(theirs, name)(*args), atol=1e-12, err_msg=name)
    assert (ours.ket() is None) == (seed > 0)


def test_quadratic_operators_see_no_cutoff():
    state = run(build(1, (ops.Fock(2), 0))).state
    assert state.poly_quad_expectation(np.diag([1.0, 0])) == pytest.approx((5, 14))


@pytest.mark.parametrize("seed", range(3))
def test_the_gates_that_the_fock_backend_gets_wrong(seed):
    matrix = gaussian_matrix(random_program(3, seed, every_gate=True))
    expected = ref.summed(ref.first_quantised(matrix, [ref.product_wavefunction((2, 0, 1), np.ones((3, 1)))]))
    program = random_program(3, seed, prepare=fock, every_gate=True)
    assert (
        ref.distance(sf.Engine("sun").run(program, compile_options={"optimize": True}).state.distribution(), expected)
        < 1e-13
    )


def test_the_conditional_state_with_gates_and_preparations_after_a_measurement():
    steps = [
        (ops.LossChannel(0.8), 1),
        (ops.MeasureFock(select=2), 1),
        (ops.Fock(1), 1),
        (ops.BSgate(0.4, 1), 0, 1),
        (ops.Vacuum(), 2),
    ]
    program = build(3, *TRITTER, *steps)
    ours, theirs = run(program, cutoff_dim=5), run(program, "fock", cutoff_dim=5)
    assert ours.samples.tolist() == [[2]]
    np.testing.assert_allclose(ours.state.dm(), theirs.state.dm(), atol=1e-12)
    np.testing.assert_allclose(ours.state.all_fock_probs(), theirs.state.all_fock_probs(), atol=1e-12)


@pytest.mark.parametrize("measure", [ops.MeasureFock, ops.MeasureThreshold])
def test_the_state_is_conditional_on_the_last_shot(measure):
    result = run(build(3, *TRITTER, (measure(), 1)), shots=5, seed=3, overlap=0.8)
    seen, exact = result.samples[-1, 0], Experiment(ref.haar(3), Photons((1, 1, 1), overlap=0.8)).distribution()
    kept = {(a, 0, c): p for (a, b, c), p in exact.items() if (b if measure is ops.MeasureFock else min(b, 1)) == seen}
    assert ref.distance(result.state.distribution(), {k: p / sum(kept.values()) for k, p in kept.items()}) < 1e-13


def test_shots_stay_correlated_across_commands_and_through_later_gates():
    steps = [(ops.MeasureFock(), 2), (ops.BSgate(0.5, 0.3), 0, 1), (ops.MeasureThreshold(), 1), (ops.MeasureFock(), 0)]
    for extra in ([], [(ops.Fock(1), 2), (ops.BSgate(), 2, 3), (ops.MeasureFock(), 3)]):
        program = build(4, *TRITTER, steps[0], *extra[:2], *steps[1:], *extra[2:])
        samples = run(program, shots=20_000, seed=1).samples
        assert ref.chi_square_p(samples, Experiment(program).distribution()) > 1e-3


def test_feed_forward_free_parameters_and_following_programs():
    program = sf.Program(3)
    with program.context as q:
        ops.Fock(1) | q[0]
        ops.Fock(1) | q[1]
        ops.MeasureFock() | q[0]
        ops.BSgate(program.params("angle") * q[0].par, 0) | (q[1], q[2])
    engine = sf.Engine("sun")
    assert engine.run(program, args={"angle": 0.3}).state.fock_prob([0, 0, 1]) == pytest.approx(np.sin(0.3) ** 2)
    assert engine.run(build(3, (ops.BSgate(0.2, 0), 1, 2))).state.mean_photon(2)[0] == pytest.approx(np.sin(0.5) ** 2)
    assert not engine.backend.is_vacuum()
    engine.reset()
    assert engine.run(build(3)).state.fidelity_vacuum() == 1 and engine.backend.is_vacuum()


def test_seeds_resets_and_run_options():
    program = build(3, *TRITTER, (ops.MeasureFock(), 2, 0))
    engine = sf.Engine("sun", backend_options={"seed": 4, "cutoff_dim": 2})
    engine.reset()
    first = engine.run(program, shots=50).samples
    engine.reset()
    assert first.shape == (50, 2) and (first == run(program, shots=50, seed=4).samples).all()
    assert (first != engine.run(program, shots=50).samples).any()
    assert run(program, shots=None, cutoff_dim=2).state.all_fock_probs().sum() == pytest.approx(1)
    assert sf.Engine("sun").run(build(3, (ops.Fock(2), 2)), modes=[2]).state.all_fock_probs().tolist() == [0, 0, 1]


def test_internal_states(capsys):
    U, states = ref.haar(3), [ref.density_matrix(2), [1, 0], [0.6, 0.8j]]
    gate = ops.Interferometer(U), 0, 1, 2
    program = build(3, (Photon(states[2]), 2), (Photon(states[0], n=2), 0), (ops.Fock(1), 1), gate)
    expected = Experiment(U, Photons((2, 1, 1), states=states)).decompose()
    as_ket = build(3, (Photon(states[2]), 2), (Photon(states[0], n=2), 0), (ops.Ket(np.array([0, 1.0])), 1), gate)
    for found in (run(program).state.decompose(), Experiment(program).decompose(), run(as_ket).state.decompose()):
        assert max(ref.distance(found[parts], expected[parts]) for parts in expected) < 1e-13
    with pytest.raises(SfsunError, match="internal states"):
        run(program).state.dm()
    state = Irrep(dynkin=(1, 1), chain=(1, 2, 0)).states[3]
    canonical = build(3, (IrrepState(state), 0, 1, 2), gate)
    assert ref.distance(run(canonical).state.distribution(), Experiment(U, boson_state(state)).distribution()) < 1e-14
    canonical.print()
    assert "IrrepState" in capsys.readouterr().out


def test_saved_programs_keep_our_operations(tmp_path):
    program = build(3, (IrrepState(Irrep(partition=(2, 1)).states[1]), 2, 0), (Photon([0.6, 0.8j]), 1), TRITTER[-1])
    for ir, name in (("blackbird", "p.xbb"), ("xir", "p.xir")):
        sf.save(str(tmp_path / name), program, ir=ir)
        assert ref.distance(Experiment(tmp_path / name).distribution(), Experiment(program).distribution()) < 1e-14


def test_many_modes_without_a_warning():
    steps = [*((ops.Fock(1), k) for k in range(14)), (ops.Interferometer(U := ref.haar(60)), *range(60))]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = run(build(62, *steps, (ops.Fock(1), 61), *((ops.MeasureFock(), k) for k in range(62))), shots=20)
    assert (result.samples.sum(axis=1) == 15).all() and result.state.fidelity_vacuum() == 1
    state = run(build(60, *steps), overlap=0.7).state
    assert state.mean_photon(3) == pytest.approx(state.number_expectation([3]))
    assert state.mean_photon(3)[0] == pytest.approx((np.abs(U[3, :14]) ** 2).sum())
    with pytest.raises(SizeError):
        state.all_fock_probs()


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        ([(ops.Kgate(0.1), 0)], {}, "Kgate"),
        ([(ops.Fock(1), 0), (ops.Sgate(0.1), 0)], {}, "Sgate"),
        ([(ops.MeasureX, 0)], {}, "MeasureHomodyne"),
        ([(ops.LossChannel(1.5), 0)], {}, r"1\.5"),
        ([(ops.Fock(1.5), 0)], {}, r"1\.5"),
        ([(ops.MeasureFock(dark_counts=-0.1), 0)], {}, "dark_counts"),
        (
            [(ops.Fock(1), 0), (ops.Fock(1), 1), (ops.BSgate(), 0, 1), (ops.MeasureFock(select=1), 0)],
            {},
            "never happens",
        ),
        ([(Photon([1, 1]), 0)], {"overlap": 0.5}, "made by Fock"),
        ([], {"overlapp": 0.5}, "overlapp"),
    ],
)
def test_refusals(steps, options, message):
    with pytest.raises(SfsunError, match=message):
        run(build(2, *steps), **options)


def ket(*counts, cutoff=2):
    array = np.zeros((cutoff,) * len(counts), complex)
    array[counts] = 1
    return ops.Ket(array), *range(len(counts))


@pytest.mark.parametrize(
    ("steps", "index", "name"),
    [
        ([ket(0, 0, 1), (ops.Rgate(1), 2), (ops.BSgate(np.pi / 2, 0), 2, 0), (ops.Rgate(1), 0)], 2, "BSgate"),
        ([(ops.Fock(1), 0), (ops.BSgate(), 1, 2), (ops.MZgate(0, 0.4), 0, 1)], 2, "MZgate"),
        ([(ops.Fock(1), 0), (ops.MZgate(0.3, 0.4), 0, 1), (ops.MZgate(0.3, 0.4).H, 0, 1)], 2, "MZgate.H"),
        ([(ops.Fock(1), 1), (ops.Interferometer(ref.TRITTER, mesh="triangular"), 0, 1, 2)], 1, "Interferometer"),
        ([ket(1, 1, 0), (ops.BSgate(), 0, 1)], 1, "BSgate"),
    ],
)
def test_check_program_finds_the_hosts_faults(steps, index, name):
    report = check_program(build(3, *steps))
    assert (report.ok, report.index, report.operation.split()[0]) == (False, index, name)
    assert name in report.diagnosis


def test_check_program_passes_what_is_right_and_says_what_it_skips():
    for prepare in (superposition, fock):
        assert check_program(random_program(3, 1, prepare=prepare)).ok
    assert check_program(build(3, (ops.Fock(1), 1), (ops.Interferometer(ref.haar(3).round(8)), 0, 1, 2))).ok
    for program in (build(1, (Photon([1, 1]), 0)), build(12, (ops.Fock(5), 0)), np.eye(2)):
        assert not (report := check_program(program)).ok and report.skipped
