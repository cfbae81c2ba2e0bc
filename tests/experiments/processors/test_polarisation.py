"""Wave plates and polarising splitters, against Perceval and against closed forms."""

import numpy as np
import perceval as pcvl
import pytest
from scipy.stats import poisson

import sfsun
from sfsun import Experiment, Photons, SfsunError
from sfsun.sources import Coherent, Pairs
from tests.references import distance, haar


def bench(angle=0.3):
    circuit = pcvl.Circuit(3).add(0, pcvl.HWP(angle)).add(1, pcvl.QWP(0.7)).add(0, pcvl.PBS()).add(2, pcvl.PR(0.4))
    return circuit.add(0, pcvl.Unitary(pcvl.Matrix(haar(3)))).add(1, pcvl.WP(0.2, 0.9)).add(1, pcvl.PBS())


def processor(circuit, state, **keywords):
    made = pcvl.Processor("SLOS", circuit, **keywords)
    made.with_input(pcvl.BasicState(state))
    made.min_detected_photons_filter(0)
    return made


def theirs(made):
    return {tuple(outcome): p for outcome, p in made.probs(precision=0)["results"].items()}


@pytest.mark.parametrize("state", ["|{P:H},{P:D},{P:R}>", "|{P:(0.3,0.4)},2{P:L},0>", "|{P:A},1,{P:V}>"])
@pytest.mark.parametrize("circuit", [bench(), pcvl.Unitary(pcvl.Matrix(haar(3)))])
def test_a_polarised_processor_goes_in_whole(circuit, state):
    """Perceval's angles have single precision."""
    experiment = Experiment(processor(circuit, state))
    made = processor(pcvl.Circuit(3).add(0, pcvl.PR(0)).add(0, circuit), state)  # it needs some polarising part
    assert distance(experiment.distribution(), theirs(made)) < 1e-6
    assert sfsun.validate(experiment, made.probs(precision=0), tolerance=1e-6).ok


def test_the_keywords_count_spatial_modes():
    options = {"threshold": True, "dark_counts": 1e-3}
    found = Experiment(
        bench(), Photons((1, 1, 1), overlap=0.8), polarization="HDR", efficiency=[0.9, 0.5, 0.7], **options
    )
    jones = np.kron(np.eye(3), [[1], [1]]) * np.array([[1, 0, 0.5**0.5, 0.5**0.5, 0.5**0.5, -(0.5**0.5) * 1j]]).T
    bins, efficiency = [(0, 1), (2, 3), (4, 5)], np.repeat([0.9, 0.5, 0.7], 2)
    matrix = np.array(bench().compute_unitary()) @ jones
    by_hand = Experiment(matrix, Photons((1, 1, 1), overlap=0.8), detectors=bins, efficiency=efficiency, **options)
    assert distance(found.distribution(), by_hand.distribution()) < 1e-13

    heralded = Experiment(bench(), Photons((1, 1, 1)), polarization=["H", (1, 1), "R"], herald={2: 1})
    every = theirs(processor(bench(), "|{P:H},{P:D},{P:R}>"))
    assert heralded.success_probability() == pytest.approx(
        sum(p for seen, p in every.items() if seen[2] == 1), abs=1e-6
    )


def test_two_polarisations_in_one_input_have_a_dip_behind_a_wave_plate():
    def circuit(angle):
        return pcvl.Circuit(2).add(0, pcvl.HWP(angle)).add(0, pcvl.PBS())

    angles = np.linspace(0, np.pi / 8, 4)
    for experiment in (
        Experiment(processor(circuit(0), "|{P:H}{P:V},0>")),
        Experiment(circuit(0), Photons((1, 1, 0, 0))),
    ):
        scan = experiment.scan(angles, circuit=circuit, outcomes=[(1, 1)])
        assert scan.probabilities[:, 0] == pytest.approx(np.cos(4 * angles) ** 2, abs=1e-14)


def test_pairs_take_polarisations_too():
    splitter = pcvl.Circuit(2).add(0, pcvl.PR(0)).add(0, pcvl.BS())
    found = [Experiment(splitter, [Pairs((0, 1), 0.2)], polarization=each).probability((1, 1)) for each in ("HH", "HV")]
    assert found == pytest.approx([0, np.tanh(0.2) ** 2 / np.cosh(0.2) ** 2 / 2], abs=1e-15)


def test_a_wave_plate_and_the_efficiencies_can_be_fitted():
    def lab(angle, efficiency):
        options = {"polarization": "HDR", "efficiency": efficiency, "parameters": {"angle": angle}}
        return Experiment(bench(pcvl.P("angle")), Photons((1, 1, 0)), **options)

    exact = lab(0.3, [0.9, 0.5, 0.7]).distribution()
    assert sfsun.fit(lab(0.3, [0.6] * 3), exact, ["efficiency"]).values["efficiency"] == pytest.approx(
        [0.9, 0.5, 0.7], abs=1e-3
    )
    assert sfsun.fit(lab(0.25, [0.9, 0.5, 0.7]), exact, ["angle"]).values["angle"] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Experiment(haar(2), Photons((1, 1)), polarization="HV"), "states="),
        (lambda: Experiment(bench(), Photons((1, 1, 0)), polarization="HV"), "each of the 3 inputs"),
        (lambda: Experiment(bench(), Photons((1, 1, 0)), polarization="HVX"), r"polarization\[2\]"),
        (lambda: Experiment(processor(bench(), "|{P:H},1,0>"), polarization="HHH"), "its own polarisations"),
        (lambda: Experiment(processor(bench(), "|{P:H}{P:D},0,0>")), "neither equal nor orthogonal"),
        (lambda: Experiment(processor(bench(), "|{P:H,_:0},{P:H,_:1},0>")), "tags beside"),
        (lambda: Experiment(processor(bench(), "|{P:H},1,0>", noise=pcvl.NoiseModel(g2=0.1))), "ignores"),
        (lambda: Experiment(bench(), Photons((1, 1, 0))).output_state(), "transfer_matrix"),
    ],
)
def test_what_cannot_be_done_is_refused(make, message):
    with pytest.raises(SfsunError, match=message):
        make()


def test_a_filter_keeps_all_higher_counts_of_a_laser():
    made = processor(pcvl.Circuit(2).add(0, pcvl.BS()), "|1,0>")
    made.min_detected_photons_filter(5)
    found = Experiment(made, [Coherent(0, 0.03)]).success_probability()
    assert found == pytest.approx(poisson.sf(4, 0.03**2), rel=1e-9, abs=0)
