"""What `fit` recovers, what it says that it cannot, and when it says that nothing fits."""

import math
import pickle

import numpy as np
import perceval as pcvl
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0
from scipy.stats import ortho_group

from sfsun import Experiment, Photons, fit
from sfsun.plugin import sf
from tests import emitters
from tests import references as ref
from tests.fits import counts, covers, exact_counts, triad_phases

U, THREE = ref.haar(4), (1, 1, 1, 0)


def by_wavefunctions(matrix, occupations, vectors):
    return ref.summed(ref.first_quantised(matrix, [ref.product_wavefunction(occupations, vectors)]))


@settings(max_examples=4)
@given(st.integers(0, 1000), st.integers(2, 3))
def test_exact_probabilities_give_back_the_gram_matrix(seed, dimension):
    vectors = ref.unit_vectors(3, dimension, seed)
    gram = vectors.conj() @ vectors.T
    found = fit(Experiment(U, Photons(THREE)), by_wavefunctions(U, THREE, vectors), ["gram"])
    assert found.ok and found.p_value is None and found.undetermined == ("gauge",)
    assert abs(found.values["gram"]) == pytest.approx(abs(gram), abs=1e-5)
    assert found.values["triad_phases"] == pytest.approx(triad_phases(gram), abs=1e-4)
    assert not found.values["gram"][0].imag.any() and np.isnan(found.intervals["triad_phases"]).all()


def test_four_photons_in_eight_modes():
    matrix, occupations, gram = ref.haar(8), [1] * 4 + [0] * 4, ref.random_gram(4)
    truth = Experiment(matrix, Photons(occupations, gram=gram))
    found = fit(Experiment(matrix, Photons(occupations)), exact_counts(truth, 10**6), ["gram"])
    assert (
        found.ok and covers(found, "gram", abs(gram)).all() and covers(found, "triad_phases", triad_phases(gram)).all()
    )
    assert np.subtract(*found.intervals["gram"]).min() > -0.05
    assert ref.distance(found.experiment.distribution(), truth.distribution()) < 1e-6


def test_emitters_and_detectors_against_explicit_kets():
    matrix, x = ref.haar(3), 0.9
    ensembles = [[np.array([1, 0])], [np.array([x, math.sqrt(1 - x**2)])]]
    cases = emitters.emitted_cases([0, 1], ensembles, brightness=0.7, g2=[0.02, 0.06])
    arrived = emitters.photon_counts(np.sqrt([[0.5], [0.6], [0.4]]) * matrix, cases)
    data = exact_counts(emitters.shown_counts(arrived, [[0], [1], [2]], [3e-3] * 3, [3] * 3), 10**10)
    model = Experiment(matrix, Photons((1, 1, 0), brightness=0.7, g2=[0, 0]), pixels=3)
    found = fit(model, data, ["overlap", "g2", "efficiency", "dark_counts"])
    assert found.ok and not found.undetermined
    for name, value in {"overlap": x, "g2": [0.02, 0.06], "efficiency": [0.5, 0.6, 0.4], "dark_counts": 3e-3}.items():
        assert found.values[name] == pytest.approx(value, rel=1e-3) and np.all(covers(found, name, value))


def test_photons_that_share_an_input_get_one_entry():
    truth = Experiment(ref.haar(3), Photons((2, 1, 0), gram=[[1, 0.7], [0.7, 1]]))
    found = fit(Experiment(ref.haar(3), Photons((2, 1, 0))), exact_counts(truth, 10**6), ["gram"])
    assert found.values["gram"] == pytest.approx(np.array([[1, 0.7], [0.7, 1]]), abs=1e-4)


def test_a_real_circuit_cannot_tell_the_conjugate():
    matrix, gram = ortho_group.rvs(4, random_state=1), ref.random_gram(3)
    data = exact_counts(Experiment(matrix, Photons(THREE, gram=gram)), 10**6)
    for start in (gram, gram.conj()):
        found = fit(Experiment(matrix, Photons(THREE, gram=start)), data, ["gram"])
        assert found.undetermined == ("gauge", "conjugation")
        assert covers(found, "triad_phases", triad_phases(start)) and np.ptp(found.intervals["triad_phases"]) < 1


def test_the_tritter_shows_the_triad_phase_but_no_single_overlap():
    gram = ref.random_gram(3, 2)
    data = exact_counts(Experiment(ref.TRITTER, Photons((1, 1, 1), gram=gram)), 10**5)
    found = fit(Experiment(ref.TRITTER, Photons((1, 1, 1))), data, ["gram"])
    assert found.undetermined == ("gauge", "|gram[0,1]|", "|gram[0,2]|", "|gram[1,2]|")
    assert [end[0, 1] for end in found.intervals["gram"]] == [0, 1]
    assert covers(found, "triad_phases", triad_phases(gram)) and np.ptp(found.intervals["triad_phases"]) < 0.1


def test_a_triad_with_an_orthogonal_photon_has_no_phase():
    data = counts(Experiment(U, Photons(THREE, gram=[[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])), 20_000)
    found = fit(Experiment(U, Photons(THREE)), data, ["gram"])
    assert "triad phase (0,1,2)" in found.undetermined and np.isinf(found.intervals["triad_phases"]).all()


def test_delays_are_found_from_a_wrong_order_and_in_any_unit():
    def delayed(times):
        photons = Photons([1] * 4 + [0], delays=1e-12 * np.array(times), bandwidth=1e12)
        return Experiment(ref.haar(5), photons)

    found = fit(delayed([0, -1, 6, 0]), exact_counts(delayed([2, 2.5, 1.3, 3.1]), 10**5), ["delays"])
    assert found.undetermined == ("common shift of delays", "sign of delays")
    assert 1e12 * found.values["delays"] == pytest.approx([0, -0.5, 0.7, -1.1], abs=2e-3)


def test_photons_that_never_meet_have_a_delay_without_end():
    model = Experiment(ref.SPLITTER, Photons((1, 1), delays=[0, 0], bandwidth=1))
    low, high = fit(model, {(2, 0): 250, (1, 1): 500, (0, 2): 250}, ["delays"]).intervals["delays"]
    assert 1.5 < low[1] < 1.8 and high[1] == math.inf

    def three(delays):
        return Experiment(U, Photons(THREE, delays=delays, bandwidth=1))

    found = fit(three([0, 1, 9]), exact_counts(three([0, 0.5, -9]), 10**4), ["delays"])
    assert "delays[2]" in found.undetermined and abs(found.values["delays"][1]) == pytest.approx(0.5, abs=0.01)


def test_postselection_hides_the_overall_efficiency():
    truth = Experiment(U, Photons(THREE, visibility=0.9), efficiency=[0.3, 0.45, 0.6, 0.15], postselect=3)
    found = fit(Experiment(U, Photons(THREE)), exact_counts(truth, 10**6), ["visibility", "efficiency"])
    assert found.undetermined == ("overall efficiency", *(f"efficiency[{k}]" for k in range(4)))
    assert np.array_equal(found.intervals["efficiency"], [[0] * 4, [1] * 4])
    assert found.values["relative_efficiency"] == pytest.approx([1, 1.5, 2, 0.5], rel=1e-3)
    assert covers(found, "visibility", 0.9) and "3-fold" in str(found)


def test_perfect_detectors_need_the_word_that_all_was_recorded():
    model, data = Experiment(U, Photons(THREE), efficiency=0.9), counts(Experiment(U, Photons(THREE)), 1000)
    assert fit(model, data, ["efficiency"]).intervals["efficiency"] == (0, 1)
    assert fit(model, data, ["efficiency"], condition=False).intervals["efficiency"] == pytest.approx(
        (0.999, 1), abs=1e-4
    )


def test_brightness_and_efficiency_show_only_as_their_product():
    data = exact_counts(Experiment(U, Photons(THREE, brightness=0.6), efficiency=0.5), 10**5)
    found = fit(Experiment(U, Photons(THREE), efficiency=0.9), data, ["brightness", "efficiency"])
    assert found.undetermined == ("brightness against efficiency", "brightness", "efficiency")
    error = 1.96 * math.sqrt(0.3 * 0.7 / 3e5)
    assert found.intervals["transmission"] == pytest.approx((0.3 - error, 0.3 + error), abs=1e-4)


def test_circuit_parameters_with_a_bound_a_twin_and_no_effect(tmp_path):
    (path := tmp_path / "mesh.xbb").write_text(
        "name mesh\nversion 1.0\nBSgate({theta}, 0) | [0, 1]\nLossChannel({eta}) | 0\nRgate({last}) | 1\n"
    )

    def mesh(theta, eta):
        return Experiment(path, Photons((1, 1)), parameters={"theta": theta, "eta": eta, "last": 0})

    found = fit(mesh(0.1, 0.5), exact_counts(mesh(0.5, 1), 10**4), ["theta", "eta", "last"], condition=False)
    assert found.undetermined == ("last", "branch of theta") and found.intervals["last"] == (-math.inf, math.inf)
    assert covers(found, "theta", 0.5) and np.ptp(found.intervals["theta"]) < 0.03
    assert found.values["eta"] == 1 and found.intervals["eta"] == (pytest.approx(1 - 3e-4, abs=2e-5), 1)
    assert abs(pickle.loads(pickle.dumps(found)).experiment.matrix) == pytest.approx(abs(mesh(0.5, 1).matrix), abs=1e-3)


def test_a_phase_of_a_perceval_processor_is_found_from_afar():
    pcvl = pytest.importorskip("perceval")
    first, second = (pcvl.Unitary(pcvl.Matrix(ref.haar(3, seed))) for seed in (1, 2))
    circuit = pcvl.Circuit(3) // first // (0, pcvl.PS(pcvl.P("phi"))) // second
    processor = pcvl.Processor("SLOS", circuit, noise=pcvl.NoiseModel(indistinguishability=0.5, transmittance=0.6))
    processor.with_input(pcvl.BasicState([1, 1, 0]))
    processor.min_detected_photons_filter(2)
    matrix = ref.haar(3, 2) @ np.diag([np.exp(2.9j), 1, 1]) @ ref.haar(3, 1)
    data = exact_counts(Experiment(matrix, Photons((1, 1, 0), visibility=0.9)), 10**5)
    model = pickle.loads(pickle.dumps(Experiment(processor, parameters={"phi": 0.0})))
    found = fit(model, data, ["phi", "visibility"])
    assert found.ok and found.values == pytest.approx({"phi": 2.9, "visibility": 0.9}, abs=1e-3)
    assert found.experiment.success_probability() == pytest.approx(0.36)


def scan(offset, bandwidth):
    delays = [0, 0]  # one list for all runs, as a user's loop may have
    for delays[1] in np.linspace(-3, 3, 7) + offset:
        yield Experiment(ref.SPLITTER, Photons((1, 1), delays=delays, bandwidth=bandwidth), threshold=True)


def test_a_scan_finds_the_dip_with_its_sign():
    data = [counts(run, 2000, seed) for seed, run in enumerate(scan(0.8, 1.4))]
    found = fit(list(scan(0, 1)), data, ["delays", "bandwidth"])
    assert found.ok and found.undetermined == ("common shift of delays",)
    assert found.values["delays"][1] == pytest.approx(-2.2, abs=0.03)
    assert found.values["bandwidth"] == pytest.approx(1.4, abs=0.08)
    assert found.runs[3].experiment.probability((1, 1)) == pytest.approx(
        (1 - math.exp(-((0.8 * 1.4) ** 2))) / 2, abs=0.02
    )


def test_runs_that_fit_only_one_by_one_are_rejected_together():
    model, data = (
        Experiment(ref.SPLITTER, Photons((1, 1))),
        [{(2, 0): 500 - n, (1, 1): 2 * n, (0, 2): 500 - n} for n in (50, 100)],
    )
    assert all(fit(model, each, ["overlap"]).ok for each in data)
    assert not fit([model, model], data, ["overlap"]).ok


def test_a_run_with_a_known_overlap_calibrates_the_detectors():
    def run(overlap, efficiency=1):
        return Experiment(
            ref.haar(3), Photons((1, 1, 0), overlap=overlap), efficiency=efficiency, postselect=2, pixels=1
        )

    data = [exact_counts(run(overlap, [0.2, 0.4, 0.3]), 10**6) for overlap in (0.9, 0)]
    assert "overlap" in fit(run(1), data[0], ["overlap", "efficiency"]).undetermined
    found = fit([run(1), run(0)], data, [["overlap", "efficiency"], ["efficiency"]])
    assert found.values["overlap"] == pytest.approx(0.9, abs=1e-3) and found.runs[1].experiment.photons.gram[0, 1] == 0


def test_a_wrong_model_gets_no_intervals():
    model, data = Experiment(U, Photons(THREE)), counts(Experiment(U.T, Photons(THREE, overlap=0.9)), 2000)
    found = fit(model, data, ["overlap"])
    assert not found.ok and found.p_value < 1e-6 and found.diagnosis.startswith("DOES NOT FIT")
    assert np.isnan(found.intervals["overlap"]).all() and found.rows[0][2] == "none"
    assert "hold only if the model is right" in str(fit(model, data, ["overlap"], significance=0))
    frequencies = {outcome: count / 2000 for outcome, count in data.items()}
    assert "give the counts" in fit(model, frequencies, ["overlap"]).diagnosis


def test_impossible_events_are_named():
    model, data = Experiment(U, Photons(THREE)), counts(Experiment(U, Photons(THREE, overlap=0.9)), 5000)
    few, many = (fit(model, data | {(1, 1, 1, 1): count}, ["overlap"]) for count in (1, 100))
    assert not few.ok and few.intervals == fit(model, data, ["overlap"]).intervals and "(1,1,1,1)" in str(few)
    assert not many.ok and np.isnan(many.intervals["overlap"]).all()


def test_a_fit_that_could_not_fail_is_not_called_ok():
    model = Experiment(ref.SPLITTER, Photons((1, 1)), detectors=[0], threshold=True)
    found = fit(model, {(0,): 450, (1,): 550}, ["visibility"])
    assert found.diagnosis.startswith("NOT CHECKED") and not found.ok and found.p_value is None
    assert found.values["visibility"] == pytest.approx(0.8, abs=1e-4)
    assert fit(model, {(0,): 100, (1,): 900}, ["visibility"]).diagnosis.startswith("DOES NOT FIT")


@pytest.mark.parametrize("delay", [1e-4, 1e-6, 1e-7])
def test_rounding_is_not_fitted_where_interference_suppresses_the_kept_events(delay):
    photons = Photons((1, 1, 1), delays=[0, 2 * delay, 5 * delay], bandwidth=1)
    experiment = Experiment(
        ref.TRITTER, photons, postselect=lambda counts: sorted(counts) == [0, 1, 2], efficiency=[0.9, 0.6, 0.4]
    )
    found = fit(experiment, exact_counts(experiment.distribution(), 10**6), ["efficiency"])
    assert found.ok and "efficiency[0]" in found.undetermined
    assert found.values["relative_efficiency"] == pytest.approx([1, 2 / 3, 4 / 9], abs=1e-3)


def test_a_parameter_may_have_the_name_that_perceval_gives_to_fixed_angles():
    circuit = pcvl.Circuit(2) // pcvl.BS() // pcvl.PS(pcvl.P("phi")) // pcvl.PS(0.3) // pcvl.BS()
    one = round(1e6 * math.sin(1.1 / 2) ** 2)
    found = fit(
        Experiment(circuit, Photons((1, 0)), parameters={"phi": 0.9}), {(1, 0): one, (0, 1): 10**6 - one}, "phi"
    )
    assert found.values["phi"] == pytest.approx(0.8, abs=1e-4)


def test_a_gate_may_take_a_function_that_only_sympy_knows():
    program = sf.Program(2)
    with program.context as q:
        sf.ops.BSgate(sympy.besselj(0, program.params("a")), 0) | (q[0], q[1])
    one = round(1e6 * math.cos(j0(1.2)) ** 2)
    found = fit(Experiment(program, Photons((1, 0)), parameters={"a": 1.0}), {(1, 0): one, (0, 1): 10**6 - one}, "a")
    assert found.values["a"] == pytest.approx(1.2, abs=1e-4)
