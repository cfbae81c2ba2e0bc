"""Programs that follow one another on one engine, without `reset()`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Photons, SfsunError
from sfsun.plugin import Photon, sf
from tests import references as ref
from tests.programs import build, ops, run

pytestmark = pytest.mark.filterwarnings("ignore:The circuit consists")

STATES = ref.unit_vectors(3, 2)
GRAM = STATES.conj() @ STATES.T
# Out of order, since the entries of `gram` go by mode and not by time.
TRITTER = [(ops.Fock(1), 2), (ops.Fock(1), 0), (ops.Fock(1), 1), (ops.Interferometer(ref.haar(3)), 0, 1, 2)]
LOSS = (ops.LossChannel(0.6), 1)


def size(engine):
    """All that the backend holds."""
    circuit = engine.backend._circuit
    lists = circuit.preparations, circuit.detections, circuit.lost, circuit.operations
    return circuit.matrix.shape[1] + sum(map(len, lists))


def replayed(steps, result):
    """The steps with each measurement post-selected on what it gave."""
    seen = {mode: iter(values) for mode, values in result.samples_dict.items()}
    return [
        (type(op)(select=[int(next(seen[mode])[-1]) for mode in modes]), *modes)
        if isinstance(op, ops.Measurement)
        else (op, *modes)
        for op, *modes in steps
    ]


@pytest.mark.parametrize(
    "options", [{}, {"gram": GRAM}, {"states": STATES}, {"overlap": 0.7}, {"delays": [0, 1, 3], "bandwidth": 0.4}]
)
@pytest.mark.parametrize("ending", [[], [LOSS], [(ops.MeasureFock(select=1), 0)], [(ops.Vacuum(), 0)]])
def test_every_run_is_as_the_first(options, ending):
    program, engine = build(3, *TRITTER, *ending), sf.Engine("sun", backend_options=options)
    first = engine.run(program).state
    for _ in range(3):
        later = engine.run(program).state
    expected, found = first.decompose(), later.decompose()
    assert list(found) == [(3,), (2, 1), (1, 1, 1)] and later.cutoff_dim == 4
    assert max(ref.distance(found[parts], expected[parts]) for parts in expected) < 1e-14


@pytest.mark.parametrize("state", [{}, {"modes": []}])
@pytest.mark.parametrize(
    ("steps", "shots"),
    [
        ([*TRITTER, (ops.MeasureFock(), 0, 1, 2)], 1),
        ([*TRITTER, LOSS, (ops.MeasureThreshold(), 0, 1, 2)], 7),
        ([*TRITTER, (ops.MeasureFock(), 1)], 7),
        (TRITTER, 1),
        ([TRITTER[-1], LOSS], 1),
    ],
)
def test_the_problem_does_not_grow(steps, shots, state):
    engine, program = sf.Engine("sun", backend_options={"gram": GRAM, "seed": 1}), build(3, *steps)
    engine.run(build(3, *TRITTER))
    for _ in range(25):
        engine.run(program, shots=shots, **state)
        assert size(engine) <= 30


def test_a_loop_draws_from_the_distribution():
    engine = sf.Engine("sun", backend_options={"gram": GRAM, "seed": 2})
    program = build(3, *TRITTER, (ops.MeasureFock(), 0, 1, 2))
    samples = np.vstack([engine.run(program, shots=500).samples for _ in range(20)])
    assert ref.chi_square_p(samples, Experiment(ref.haar(3), Photons((1, 1, 1), gram=GRAM)).distribution()) > 1e-3


def test_shots_stay_apart_through_a_list_of_programs():
    first = [*TRITTER, (ops.MeasureFock(), 0)]
    second = [(ops.BSgate(0.4, 1), 1, 2), (ops.MeasureFock(), 1, 2)]
    samples = run([build(3, *first), build(3, *second)], shots=5000, seed=1).samples
    expected = Experiment(build(3, *first, *second), detectors=[1, 2]).distribution()
    assert ref.chi_square_p(samples, expected) > 1e-3


def random_steps(random, prepare, measure):
    """At most one photon, among gates, loss, measurements and replacements."""
    pair, mode = sorted(random.permutation(3)[:2].tolist()), lambda: int(random.integers(3))
    extras = [(ops.LossChannel(0.7), mode()), (measure(), mode()), (measure(), mode()), (ops.Vacuum(), mode())]
    steps = [(prepare(), mode()), (ops.BSgate(*random.uniform(0.3, 1.2, 2)), *pair), TRITTER[-1]]
    return steps + [extras[k] for k in random.permutation(4)[: random.integers(3)]]


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_what_earlier_runs_leave_against_the_stock_fock_backend(seed):
    random = np.random.default_rng(seed)
    ours = sf.Engine("sun", backend_options={"seed": seed})
    theirs = sf.Engine("fock", backend_options={"cutoff_dim": 4})
    for _ in range(3):
        prepare = ops.Fock(1) if random.random() < 0.6 else ops.Ket(np.array([0.6, 0.8j, 0, 0]))
        steps = random_steps(random, lambda: prepare, ops.MeasureFock)  # noqa: B023
        result = ours.run(build(3, *steps))
        expected = theirs.run(build(3, *replayed(steps, result))).state
        np.testing.assert_allclose(result.state.dm(cutoff=4), expected.dm(), atol=1e-12)
        np.testing.assert_allclose(result.state.all_fock_probs(cutoff=4), expected.all_fock_probs(), atol=1e-12)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["identical", "overlap", "Photon"]), st.booleans())
def test_runs_against_one_long_program(seed, light, clicks):
    random, options = np.random.default_rng(seed), {"overlap": 0.8} if light == "overlap" else {}
    engine, so_far = sf.Engine("sun", backend_options=options | {"seed": seed}), []
    prepare = (lambda: Photon(STATES[random.integers(3)])) if light == "Photon" else lambda: ops.Fock(1)
    for _ in range(5):
        steps = random_steps(random, prepare, ops.MeasureThreshold if clicks else ops.MeasureFock)
        result = engine.run(build(3, *steps))
        so_far += replayed(steps, result)
    expected = run(build(3, *so_far), **options).state.decompose().total
    assert ref.distance(result.state.distribution(), expected) < 1e-12


def test_a_loop_that_keeps_light_reaches_its_steady_state_at_a_steady_size():
    """A pass turns ⟨n⟩ into t⟨n⟩ + 1 − t, and ⟨n(n − 1)⟩ into t²⟨n(n − 1)⟩ + 4t(1 − t)⟨n⟩."""
    t, engine = 0.1, sf.Engine("sun")
    program = build(2, (ops.Fock(1), 0), (ops.BSgate(np.arccos(t**0.5), 0.3), 0, 1), (ops.Vacuum(), 0))
    for _ in range(30):
        state = engine.run(program).state
        assert state.cutoff_dim <= 14
    assert state.mean_photon(1) == pytest.approx((1, 4 * t / (1 + t)), abs=1e-13)
    with pytest.raises(SfsunError, match="rounded off the photons of earlier runs"):
        engine.run(build(2, (ops.MeasureFock(select=8), 1)))


def test_a_delay_line_passes_on_the_photon_of_the_run_before():
    engine = sf.Engine("sun", backend_options={"overlap": 0.5})
    program = build(2, (ops.Fock(1), 0), (ops.BSgate(np.pi / 2, 0), 0, 1), (ops.MeasureThreshold(), 0))
    assert [engine.run(program).samples.item() for _ in range(20)] == [0] + [1] * 19
    assert size(engine) < 12


def test_a_detector_that_stays_dark_leaves_no_trail():
    engine = sf.Engine("sun", backend_options={"overlap": 0.5})
    engine.run(build(3, (ops.Fock(1), 0), (ops.BSgate(), 0, 1)))
    program = build(3, (ops.BSgate(0.1, 0), 1, 2), (ops.MeasureFock(select=0), 2))
    for _ in range(40):
        state = engine.run(program).state
    assert state.fock_prob([1, 0, 0]) == pytest.approx(1 / (1 + np.cos(0.1) ** 80), abs=1e-13) and size(engine) < 12


def test_measured_photons_leave_the_sectors():
    engine = sf.Engine("sun")
    engine.run(build(3, *TRITTER, (ops.MeasureFock(select=1), 0)))
    assert engine.run(build(3, (ops.Rgate(1), 0))).state.decompose().weights[2,] == pytest.approx(1)


def test_photons_keep_their_entries_when_others_leave_or_are_prepared_again():
    splitter, engine = (ops.BSgate(), 0, 2), sf.Engine("sun", backend_options={"gram": GRAM})
    coincidence = (1 - abs(GRAM[0, 2]) ** 2) / 2
    engine.run(build(3, *TRITTER[:3], (ops.MeasureFock(), 1)))
    assert engine.run(build(3, splitter)).state.sectors([1, 0, 1])[1, 1] == pytest.approx(coincidence)
    assert engine.run(build(3, *TRITTER[:2], splitter)).state.fock_prob([1, 0, 1]) == pytest.approx(coincidence)
    with pytest.raises(SfsunError, match="gram must have an entry for each of the 2 photons"):
        engine.run(build(3, (ops.Fock(2), 0)))
    state = run([build(3, step) for step in TRITTER], gram=GRAM).state
    assert ref.distance(state.distribution(), run(build(3, *TRITTER), gram=GRAM).state.distribution()) < 1e-15


def test_per_photon_options_in_other_forms(tmp_path):
    np.save(tmp_path / "gram.npy", GRAM)
    for name, plain, other in (("gram", GRAM, tmp_path / "gram.npy"), ("delays", [0, 1, 3], np.array([[0, 1, 3]]))):
        rest = {"bandwidth": 0.4} if name == "delays" else {}
        expected = Experiment(ref.haar(3), Photons((1, 1, 1), **{name: plain}, **rest)).distribution()
        assert ref.distance(run(build(3, *TRITTER), **{name: other}, **rest).state.distribution(), expected) < 1e-14


def test_differing_photons_that_pile_up_are_announced():
    engine = sf.Engine("sun", backend_options={"overlap": 0.5})
    program = build(2, (ops.Fock(5), 0), (ops.BSgate(), 0, 1))
    with pytest.warns(UserWarning, match=r"Call reset\(\) between runs"):
        for _ in range(4):
            engine.run(program)


@pytest.mark.filterwarnings("error")
def test_a_program_that_refills_a_mode_and_starts_afresh_does_not_pile_up():
    engine, refill = sf.Engine("sun", backend_options={"overlap": 0.5}), [(ops.Fock(7), 0), (ops.BSgate(), 0, 1)]
    program = build(2, (ops.Vacuum(), 1), *refill, *refill)
    assert [engine.run(program).state.cutoff_dim for _ in range(3)] == [15] * 3


def test_an_impossible_selection_of_old_photons_is_refused_and_changes_nothing():
    engine = sf.Engine("sun")
    engine.run(build(2, (ops.Fock(1), 0)))
    for mode, count in ((0, 0), (0, 2), (1, 1)):
        with pytest.raises(SfsunError, match="never happens"):
            engine.run(build(2, (ops.MeasureFock(select=count), mode)))
    assert engine.run(build(2)).state.fock_prob([1, 0]) == 1


def test_feed_forward_reaches_the_next_program():
    first, second, third = (
        build(3, (ops.Fock(2), 1), (ops.Fock(1), 2), (ops.MeasureFock(), 1)),
        *map(sf.Program, (3, 3)),
    )
    for program, mode in ((second, 1), (third, 0)):
        with program.context as q:
            ops.BSgate(0.2 * q[mode].par, 0) | (q[2], q[0])
    assert run([first, second]).state.fock_prob([1, 0, 0]) == pytest.approx(np.sin(0.4) ** 2)
    with pytest.raises(SfsunError, match="result of mode 0"):
        run([first, third])
