"""A processor that goes in whole gives Perceval's own numbers."""

import numpy as np
import perceval as pcvl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfsun import BosonState, Experiment, Photons, validate
from sfsun.detection.detectors import Rule
from sfsun.experiments.processor import read_postselect
from tests.experiments.processors.made import (
    NOISE,
    assert_agrees,
    assert_same,
    haar,
    heralded,
    probabilities,
    processor,
    random_condition,
    random_processor,
)


@pytest.mark.parametrize("distinguishable", [True, False])
@pytest.mark.parametrize("name", ["postprocessed cnot", "heralded cnot", "klm cnot"])
def test_the_catalogues_cnots_under_noise(name, distinguishable):
    noise = pcvl.NoiseModel(**NOISE, g2_distinguishable=distinguishable)
    gate = pcvl.Processor("SLOS", 4, noise=noise).add(0, pcvl.BS.H()).add(0, pcvl.catalog[name].build_experiment())
    gate.with_input(pcvl.BasicState([1, 0, 1, 0]))
    gate.min_detected_photons_filter(2)
    assert_agrees(Experiment(gate), gate)


def test_the_terms_that_perceval_drops_are_no_disagreement_but_a_wrong_g2_is():
    def gate(g2):
        noise = pcvl.NoiseModel(brightness=0.4, g2=g2, indistinguishability=0.93, transmittance=0.5)
        made = pcvl.Processor("SLOS", pcvl.catalog["heralded cnot"].build_experiment(), noise=noise)
        made.with_input(pcvl.LogicalState([1, 0]))
        return made

    theirs = gate(0.02).probs(precision=0)
    report = validate(Experiment(gate(0.02)), theirs)
    assert report.ok and "detections were not checked" in report.diagnosis
    assert not validate(Experiment(gate(0.02001)), theirs["results"]).ok


def test_an_experiment_with_a_logical_input_and_permuted_ports():
    experiment = pcvl.Experiment(4, pcvl.NoiseModel(**NOISE)).add(0, haar(4))
    experiment.add([2, 3, 0, 1], pcvl.catalog["postprocessed cnot"].build_experiment())
    experiment.with_input(pcvl.LogicalState([0, 1]))
    assert_agrees(Experiment(experiment), pcvl.Processor("SLOS", experiment))


@given(st.integers(0, 10**6))
def test_random_processors(seed):
    made = random_processor(seed)
    experiment = Experiment(made)
    if probabilities(made)[1] > 1e-13:
        assert_agrees(experiment, made)
    else:
        assert experiment.success_probability() < 1e-13


@given(st.integers(0, 10**6))
def test_rules_keep_what_postselect_keeps_and_know_their_totals(seed):
    random = np.random.default_rng(seed)
    postselect = pcvl.PostSelect(random_condition(random, 3))
    postselect.merge(pcvl.PostSelect(random_condition(random, 3, depth=1)))
    rule, outcomes = read_postselect(postselect, 3), np.array(list(np.ndindex(4, 4, 4)))
    kept = rule.keeps(outcomes)
    assert kept.tolist() == [postselect(pcvl.BasicState(row)) for row in outcomes.tolist()]
    least, most = rule.totals(3)
    assert all(least <= total <= most for total in outcomes[kept].sum(axis=1))


@pytest.mark.parametrize("noise", [{}, {"brightness": 0.7, "g2": 0.2}, {"g2": 0.2, "g2_distinguishable": False}])
def test_several_photons_in_one_input(noise):
    made = processor(haar(3), [2, 0, 1], indistinguishability=0.5, **noise)
    assert_agrees(Experiment(made), made)


def ket(*terms):
    return sum((amplitude * pcvl.StateVector(state) for amplitude, state in terms[1:]), pcvl.StateVector(terms[0]))


@pytest.mark.parametrize(
    ("state", "kind"),
    [
        (pcvl.BasicState("|{0}{10},{2},{0}>"), Photons),
        (ket("|1,1,0>", (0.5j, "|0,1,1>"), (0.3, "|2,0,1>"), (0.2, "|0,0,0>")), BosonState),
        (ket("|{0},{1},0>", (0.5j, "|{1},{0},0>"), (0.3, "|{1},0,{1}>")), BosonState),
        (pcvl.SVDistribution({ket("|1,1,0>", (1j, "|2,0,0>")): 0.3, pcvl.StateVector("|0,{0},{1}>"): 0.7}), type(None)),
        (pcvl.Source(0.7, 0.1, 0.8, 0.2).generate_distribution(pcvl.BasicState([1, 0, 1])), type(None)),
    ],
)
def test_inputs_that_bypass_the_source(state, kind):
    made = processor(haar(3), state, least=1)
    made.add(0, pcvl.LC(0.2)).add(0, haar(3, 2)).add(1, pcvl.Detector.threshold())
    experiment = Experiment(made)
    assert isinstance(experiment.photons, kind)
    assert_agrees(experiment, made)
    assert_same(dict(experiment.decompose().total), probabilities(made)[0])


def test_symbols_are_bound_on_a_copy():
    angle, loss = pcvl.P("angle"), pcvl.P("loss")
    circuit = pcvl.Circuit(3).add(0, haar(3)).add(1, pcvl.PS(angle)).add(0, pcvl.BS(2 * angle)).add(0, haar(3, 2))
    made = processor(circuit, [1, 1, 0], phase_imprecision=0.3).add(2, pcvl.LC(loss))
    experiment = Experiment(made, parameters={"angle": 0.7, loss: 0.25})
    assert not angle.defined
    angle.set_value(0.7)
    loss.set_value(0.25)
    assert_agrees(experiment, made)
    assert_agrees(Experiment(made), made)


def test_a_filter_lists_no_more_than_it_must():
    def selection(made):
        return Experiment(made)._setup.detectors.postselect

    state = [1] * 10 + [0] * 30
    assert selection(processor(haar(40), state, least=10)) is None
    assert selection(processor(haar(40), state, least=10, transmittance=0.5)) == 10
    made = processor(haar(40), state, least=9, transmittance=0.5)
    assert isinstance(selection(made), Rule)
    assert Experiment(made).success_probability() == pytest.approx(11 / 2**10, rel=1e-12)  # of 10¹⁰ outcomes


def test_the_verdict_on_probabilities():
    made = heralded(**NOISE)
    experiment, job = Experiment(made), made.probs(precision=0)
    report = validate(experiment, job)
    assert report.ok and not report.notes
    for name, value in [("g2", 0.021), ("indistinguishability", 0.92), ("brightness", 0.41)]:
        assert not validate(Experiment(heralded(**NOISE | {name: value})), job).ok
    assert not validate(Experiment(heralded(least=2, **NOISE)), job).ok


def test_a_wrong_loss_shows_only_in_the_performance():
    job = heralded(least=2, transmittance=0.5).probs(precision=0)
    wrong = Experiment(heralded(least=2, transmittance=0.51))
    assert validate(wrong, job["results"]).ok
    report = validate(wrong, job)
    assert (report.ok, report.slips) == (False, ("performance",))


def test_the_verdict_on_counts():
    pcvl.random_seed(1)
    made = heralded(**NOISE).add(0, pcvl.Detector.ppnr(4, 2)).add(2, pcvl.Detector.threshold())
    job = made.samples(20_000)
    assert validate(Experiment(made), job).ok
    made.noise = pcvl.NoiseModel(**NOISE | {"brightness": 0.6})
    assert not validate(Experiment(made), job).ok


def test_percevals_habits_against_a_model_made_by_hand():
    U = np.array(haar(4).compute_unitary())
    by_hand = Experiment(U, Photons((1, 1, 1, 0)), efficiency=0.5, herald={1: 1})
    report = validate(by_hand, heralded(least=0, transmittance=0.5).probs(precision=0))
    assert report.ok and "heralded" in report.notes[0]
    report = validate(by_hand, heralded(least=1, transmittance=0.5).probs(precision=0))
    assert report.slips == ("postselected",) and "at least 2" in report.diagnosis

    job = processor(pcvl.BS(), [2, 2], indistinguishability=0.5).probs(precision=0)
    assert validate(Experiment(pcvl.BS(), Photons((2, 2), visibility=0.5)), job).slips == ("inputs",)
