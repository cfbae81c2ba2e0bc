"""The backend with real emitters and detectors, and the states that it then leaves."""

import gc
import math
import sys
from collections import defaultdict

import numpy as np
import pytest

from sfsun import Experiment, Photons, SfsunError
from sfsun.cli.main import main
from sfsun.plugin import Photon, sf
from tests import references as ref
from tests import states
from tests.emitters import emitted_cases, photon_counts, shown_counts
from tests.programs import build, ops, run

pytestmark = pytest.mark.filterwarnings("ignore:The circuit consists")

U, VECTORS = ref.haar(3, 4), ref.unit_vectors(2, 2, 1)
PAIR = [(ops.Fock(1), 0), (ops.Fock(1), 1), (ops.Interferometer(U), 0, 1, 2)]
EMITTERS = {"brightness": [0.9, 0.7], "g2": 0.3}
CASES = list(emitted_cases([0, 1], VECTORS[:, None], **EMITTERS))


def assert_follow(samples, expected):
    assert ref.chi_square_p(samples, expected) > 1e-3


def test_dark_counts_of_measure_fock_are_poisson_means_in_the_order_of_its_modes(tmp_path):
    program = build(2, (ops.Fock(1), 0), (ops.MeasureFock(dark_counts=[0.5, 0.2]), 1, 0))
    poisson = [[math.exp(-mean) * mean**n / math.factorial(n) for n in range(14)] for mean in (0.2, 0.5)]
    expected = {(a + 1, b): p * q for a, p in enumerate(poisson[0]) for b, q in enumerate(poisson[1])}
    assert_follow(run(program, shots=4000, seed=1).samples, expected)
    (tmp_path / "a.xbb").write_text(sf.io.to_blackbird(program).serialize())
    (tmp_path / "a.xir").write_text(sf.io.to_xir(program).serialize())
    for circuit in program, tmp_path / "a.xbb", tmp_path / "a.xir":
        assert ref.distance(Experiment(circuit).distribution(), expected) < 1e-11
    assert Experiment(program, dark_counts=0).probability((1, 0)) == pytest.approx(1)
    assert run(build(2, (ops.MeasureFock(dark_counts=0), 0, 1))).samples.tolist() == [[0, 0]]


def test_samples_of_real_emitters_on_three_kinds_of_detector():
    dark, pixels = [0.1, 0.3, 0.2], [None, 3, 1]
    program = build(3, *PAIR, (ops.MeasureFock(), 1, 0), (ops.MeasureThreshold(), 2))
    options = {"states": VECTORS, "dark_counts": dark, "pixels": [None, 3, 4], "seed": 2, **EMITTERS}
    expected = shown_counts(photon_counts(U, CASES), [(0,), (1,), (2,)], dark, pixels)
    assert_follow(run(program, shots=10000, **options).samples, expected)


def test_later_shots_follow_what_an_earlier_detector_has_shown():
    later = ref.haar(3, 5)
    steps = *PAIR, (ops.MeasureFock(), 0), (ops.Interferometer(later), 0, 1, 2), (ops.MeasureFock(), 1, 2)
    result = run(build(3, *steps), shots=6000, states=VECTORS, dark_counts=0.3, pixels=2, seed=3, **EMITTERS)
    matrix = np.vstack([U[:1], later[1:, 1:] @ U[1:]])
    assert_follow(result.samples, shown_counts(photon_counts(matrix, CASES), [(0,), (1,), (2,)], [0.3] * 3, [2] * 3))


def test_feed_forward_takes_the_count_that_was_shown():
    program = sf.Program(3)
    with program.context as q:
        ops.Fock(1) | q[1]
        ops.MeasureFock(dark_counts=1.0) | q[0]
        ops.BSgate(q[0].par * np.pi / 2) | (q[1], q[2])
    results = [run(program, seed=seed) for seed in range(8)]
    assert {result.samples.item() % 2 for result in results} == {0, 1}
    for result in results:
        assert result.state.fock_prob([0, 0, 1]) == pytest.approx(result.samples.item() % 2)


@pytest.mark.parametrize(("shown", "dark", "pixels"), [(2, 0.2, None), (2, 0, None), (1, 0, 2), (1, 0.1, 1), (0, 1, 3)])
def test_the_state_is_conditional_on_what_was_shown(shown, dark, pixels):
    """Two counts do not use up two emitters, if one may be dark or come from a second photon."""
    steps = [(Photon(VECTORS[0]), 0), (Photon(VECTORS[1]), 1), PAIR[2], (ops.MeasureFock(select=shown), 0)]
    state = run(build(3, *steps), dark_counts=dark, pixels=pixels, **EMITTERS).state
    kets = states.heralded(states.kets_of_cases(U, CASES), {0: (shown, dark, pixels)})
    qubit, photon = states.qubits(kets, [(2, 1)]), states.internal(kets, 1, 4)
    assert state.probability_of_one([(2, 1)]) == pytest.approx(qubit.trace())
    assert np.abs(state.qubits([(2, 1)]) - qubit / qubit.trace()).max() < 1e-10
    assert np.abs(state.internal(1) - photon / photon.trace()).max() < 1e-10
    alone = np.pad(states.first_quantised(kets, [1, 2], 1), (1, 0))
    assert np.abs(state.density_matrices()[(1,)] - alone).max() < 1e-10
    counts = defaultdict(float)
    for ket in kets:
        for key, value in ket.items():
            counts[(0, *(sum(at == mode for at, _ in key) for mode in (1, 2)))] += abs(value) ** 2
    assert ref.distance(state.distribution(), counts) < 1e-10
    assert ref.distance(state.decompose().total, counts) < 1e-10
    assert state.mean_photon(2)[0] == pytest.approx(sum(key[2] * chance for key, chance in counts.items()))
    assert not state.is_pure
    with pytest.raises(SfsunError, match=r"density_matrices\(\), qubits"):
        state.reduced_dm(1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("dark", "pixels"), [(0.7, None), (0, 2)])
def test_the_density_matrix_of_identical_photons_after_a_noisy_count(dark, pixels, seed):
    program = build(3, (ops.Fock(2), 0), *PAIR[1:], (ops.MeasureFock(), 0))
    result = run(program, dark_counts=dark, pixels=pixels, brightness=[1, 1, 0.8], seed=seed)
    cases = emitted_cases([0, 0, 1], np.ones((3, 1, 1)), [1, 1, 0.8], 0)
    expected = np.zeros((4,) * 4, complex)
    for ket in states.heralded(states.kets_of_cases(U, cases), {0: (result.samples.item(), dark, pixels)}):
        amplitudes = np.zeros((4,) * 3, complex)
        for key, value in ket.items():
            amplitudes[tuple(sum(at == mode for at, _ in key) for mode in range(3))] = value
        expected += np.einsum("abc,ade->bdce", amplitudes, amplitudes.conj())
    assert np.abs(result.state.reduced_dm([1, 2]) - expected).max() < 1e-12


def test_a_state_is_pure_only_if_the_count_was_certain():
    program = build(3, *PAIR, (ops.MeasureFock(select=1), 0))
    assert run(program).state.is_pure
    for options in {"dark_counts": 0.1}, {"pixels": 2}, {"brightness": 0.5}:
        assert run(program, **options).state.ket() is None


def test_second_photons_in_the_common_state_are_identical_to_the_first():
    state = run(build(1, (ops.Fock(1), 0)), brightness=0.8, g2=0.4, g2_distinguishable=False).state
    assert state.dm() == pytest.approx(np.diag([0.2, 0.6, 0.2]))


def test_a_program_leaves_the_same_state_in_an_experiment():
    """Mode 0 is measured twice, and the first count is not looked at."""
    steps = [(Photon(VECTORS[0]), 0), (Photon(VECTORS[1], 2), 1), PAIR[2], (ops.MeasureFock(), 0), PAIR[2]]
    program = build(3, *steps, (ops.MeasureThreshold(select=1), 0))
    state = Experiment(program, dark_counts=0.2).output_state()
    matrix = np.vstack([U[:, 1:] @ U[1:], U[:1]])
    cases = emitted_cases([0, 1, 1], VECTORS[[0, 1, 1], None], 1, 0)
    qubit = states.qubits(states.heralded(states.kets_of_cases(matrix, cases), {0: (1, 0.2, 1)}), [(1, 2)])
    assert state.modes == (1, 2)
    assert np.abs(state.qubits([(1, 2)]) - qubit / qubit.trace()).max() < 1e-10


def test_a_state_of_some_modes_numbers_them_from_zero():
    program = build(3, *PAIR)
    whole, part = (
        sf.Engine("sun", backend_options={"overlap": 0.6}).run(program, modes=m).state for m in (None, [2, 0])
    )
    assert part.qubits([(0, 1)]) == pytest.approx(whole.qubits([(2, 0)]))
    assert part.internal(0) == pytest.approx(whole.internal(2))
    expected = Experiment(U, Photons((1, 1, 0), overlap=0.6), detectors=[2, 0]).output_state().density_matrices()
    assert part.density_matrices()[(2,)] == pytest.approx(expected[(2,)])


@pytest.mark.parametrize("light", [{}, {"g2": 0.2, "brightness": 0.9, "overlap": 0.8}], ids=["identical", "emitters"])
def test_runs_without_reset_are_one_long_program(light):
    """A loop that keeps light in mode 1. Identical photons are shortened to the state that they have left."""
    options = {"dark_counts": 0.3, "pixels": 3, "seed": 5, **light}
    steps = [(ops.Fock(1), 0), (ops.BSgate(0.7, 0.3), 0, 1)]
    engine, joined = sf.Engine("sun", backend_options=options), []
    for _ in range(3):
        result = engine.run(build(2, *steps, (ops.MeasureFock(), 0)))
        joined += [*steps, (ops.MeasureFock(select=result.samples.item()), 0)]
    assert ref.distance(result.state.distribution(), run(build(2, *joined), **options).state.distribution()) < 1e-10


def test_each_run_takes_the_entries_afresh_at_a_constant_cost():
    engine = sf.Engine("sun", backend_options={"states": VECTORS, "dark_counts": 0.5, "seed": 1, **EMITTERS})
    for _ in range(4):
        engine.run(build(3, *PAIR, (ops.MeasureFock(), 0, 1, 2)))
    state = engine.run(build(3, *PAIR)).state
    assert state.cutoff_dim == 5
    assert ref.distance(state.distribution(), photon_counts(U, CASES)) < 1e-12


def test_the_command_line_gives_emitters_to_photon_preparations(tmp_path, monkeypatch, capsys):
    program = build(1, (Photon([0.6, 0.8]), 0))
    (tmp_path / "a.xbb").write_text(sf.io.to_blackbird(program).serialize())
    for name in ("set_threshold", "freeze"):
        monkeypatch.setattr(gc, name, lambda *args: None)
    monkeypatch.setattr(sys, "argv", ["sfsun", "decompose", str(tmp_path / "a.xbb"), "--brightness", "0.8125"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert "0.1875" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        ([(ops.MeasureFock(dark_counts=0.1), 0, 1)], {}, "a mean for each of the modes"),
        ([(ops.MeasureFock(dark_counts=0.1), 0)], {"dark_counts": 0.1}, "Drop one"),
        ([(ops.MeasureFock(select=3), 0)], {"pixels": 2}, "mode 0 for 3, but it has only 2 pixels"),
        ([(ops.MeasureFock(select=1), 0)], {"dark_counts": [0, 0.1]}, "never happens"),
        ([], {"dark_counts": [0.1] * 3}, "each of the 2 modes"),
        ([], {"pixels": 0}, "pixels"),
        ([], {"brightness": 1.5}, "brightness"),
        ([], {"brightness": [1, 1, 1], "gram": np.eye(2)}, "gram and brightness must have equally many"),
        ([(ops.Fock(1), 0)], {"g2": [0.1, 0.2]}, "g2 must have an entry for each of the 1"),
        ([(ops.Ket(np.array([0, 1.0])), 0)], {"g2": 0.1}, "g2 can only describe the emitters of Fock and Photon"),
    ],
)
def test_refusals(steps, options, message):
    with pytest.raises(SfsunError, match=message):
        run(build(2, *steps), **options)
