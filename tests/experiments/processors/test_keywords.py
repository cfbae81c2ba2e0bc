"""A processor together with the keywords and methods of `Experiment`: each has its effect, or is refused by name."""

import pickle
from collections import Counter

import numpy as np
import perceval as pcvl
import pytest

from sfsun import Experiment, Photons, SfsunError, transfer_matrix
from sfsun.plugin import sf
from tests.emitters import detector_answer
from tests.experiments.processors.made import (
    NOISE,
    assert_agrees,
    assert_same,
    haar,
    heralded,
    probabilities,
    processor,
)


def conditioned(distribution, outcome_of):
    """`outcome_of` gives None for an event that is dropped."""
    kept = Counter()
    for outcome, value in distribution.items():
        if (new := outcome_of(outcome)) is not None:
            kept[new] += value
    return {outcome: value / kept.total() for outcome, value in kept.items()}


@pytest.mark.parametrize(
    ("keywords", "outcome_of"),
    [
        ({"postselect": 2}, lambda o: o if sum(o) == 2 else None),
        ({"postselect": lambda o: o[0] < 2}, lambda o: o if o[0] < 2 else None),
        ({"herald": {2: 1, 1: 1}}, lambda o: o if o[1] == 1 else None),
        ({"detectors": [3, (0, 2)]}, lambda o: (o[2], o[0] + o[1])),
        ({"detectors": [0, 1, 2, 3], "modes": 4}, lambda o: (o[0], 1, o[1], o[2])),
    ],
)
def test_selections_and_bins_come_on_top_of_the_processors(keywords, outcome_of):
    made = heralded(**NOISE)
    made.set_postselection("[0, 1, 2] <= 3")
    assert_same(dict(Experiment(made, **keywords).distribution()), conditioned(probabilities(made)[0], outcome_of))


@pytest.mark.parametrize(
    ("keywords", "detector"),
    [
        ({"threshold": True}, pcvl.Detector.threshold()),
        ({"pixels": 3}, pcvl.Detector.ppnr(3)),
        ({"efficiency": 0.7}, pcvl.Detector.ppnr(wire_efficiency=0.7)),
    ],
)
def test_detector_keywords_reach_the_heralds_and_the_filter(keywords, detector):
    made = heralded(least=2)
    experiment = Experiment(made, **keywords)
    for mode in range(4):
        made.add(mode, detector)
    assert_agrees(experiment, made)


@pytest.mark.parametrize("wires", [None, 4])
def test_dark_counts_come_before_max_detections_heralds_and_the_filter(wires):
    def build(detector=None):
        made = pcvl.Processor("SLOS", haar(3), noise=pcvl.NoiseModel(transmittance=0.8))
        if detector is not None:
            made.add_herald(1, 2, location=pcvl.PortLocation.OUTPUT).min_detected_photons_filter(2)
            for mode in range(3):
                made.add(mode, detector)
        made.with_input(pcvl.BasicState([2, 1, 0]))
        return made

    shown = Counter()
    for arrived, value in probabilities(build())[0].items():
        a, b, c = (detector_answer(count, 0.2, wires).items() for count in arrived)
        for (i, p), (j, q), (k, r) in ((x, y, z) for x in a for y in b for z in c):
            if j >= 2 and min(i, 2) + min(k, 2) >= 2:
                shown[min(i, 2), min(k, 2)] += value * p * q * r
    experiment = Experiment(build(pcvl.Detector.ppnr(wires, 2)), dark_counts=0.2)
    assert experiment.success_probability() == pytest.approx(shown.total(), rel=1e-10)
    assert_same(dict(experiment.distribution()), conditioned(shown, tuple))
    assert experiment.probability((2, 1)) == pytest.approx(shown[2, 1] / shown.total(), rel=1e-10)


def test_photons_replace_the_input_and_keep_the_rest():
    photons = Photons((1, 1, 1, 0), visibility=0.93, brightness=0.4, g2=0.02)
    assert_agrees(Experiment(heralded(transmittance=0.5), photons), heralded(**NOISE))


def test_scans():
    def build(g2):
        return heralded(least=2, g2=g2, transmittance=0.5).add(2, pcvl.BS(10 * g2))

    def assert_point(scan, k, made):
        assert_same(dict(zip(map(tuple, scan.outcomes.tolist()), scan.probabilities[k])), probabilities(made)[0])

    experiment = Experiment(build(0))
    scan = experiment.scan([0, 0.1], circuit=build, by_sector=False)
    assert_point(scan, 0, build(0))
    assert_point(scan, 1, build(0.1))
    # With second photons the filter is no longer one total.
    scan = experiment.scan([0.1], photons=lambda g2: Photons((1, 1, 1, 0), g2=g2), by_sector=False)
    assert_point(scan, 0, heralded(least=2, g2=0.1, transmittance=0.5))
    scan = experiment.scan([1], circuit=lambda t: haar(4) // (2, pcvl.BS(t)))
    assert_point(scan, 0, heralded(least=2, transmittance=0.5).add(2, pcvl.BS(1)))


@pytest.mark.parametrize("wires", [None, 3])
def test_samples_and_sectors_of_a_copy_that_needs_no_perceval(wires):
    made = pcvl.Processor("SLOS", haar(3), noise=pcvl.NoiseModel(indistinguishability=0.8, transmittance=0.9))
    made.add(0, pcvl.Detector.ppnr(wires, 2)).add(1, pcvl.Detector.threshold())
    made.with_input(pcvl.BasicState([2, 1, 1]))
    made.set_postselection("[0] == 2 | [1] == 1")
    stored = pickle.dumps(Experiment(made))
    assert b"exqalibur" not in stored and b"perceval.components" not in stored
    experiment, (theirs, _) = pickle.loads(stored), probabilities(made)
    assert_same(dict(experiment.decompose().total), theirs)
    assert sum(experiment.success_sectors().values()) == pytest.approx(experiment.success_probability())
    counts = Counter(map(tuple, experiment.sample(40_000, seed=1).tolist()))
    assert_same({outcome: count / 40_000 for outcome, count in counts.items()}, theirs, tolerance=0.01)


def with_part(part, mode=0):
    return processor(haar(3), [1, 1, 0]).add(mode, part)


def with_feed_forward():
    return with_part(pcvl.Detector.pnr()).add(0, pcvl.FFCircuitProvider(1, 0, pcvl.Circuit(2)))


def with_postselection(text):
    made = heralded(least=0)
    made.set_postselection(text)
    return made


class Remote:
    is_remote = True

    def linear_circuit(self):
        raise AssertionError("Nothing may be asked of it.")


@pytest.mark.parametrize(
    ("build", "keywords", "message"),
    [
        (with_feed_forward, {}, "feed-forward"),
        (lambda: with_part(pcvl.TD(1)), {}, "time delays"),
        (lambda: with_part(pcvl.PS(0.1, max_error=0.01)), {}, "max_error"),
        (lambda: heralded(phase_error=0.1), {}, "phase_error"),
        (Remote, {}, "remote"),
        (lambda: with_part(pcvl.BSLayeredPPNR(1, 0.4)), {}, "reflectivity 0.4"),
        (lambda: with_part(pcvl.PS(pcvl.P("t"))), {}, "unset parameters: t"),
        (lambda: with_part(pcvl.LC(pcvl.P("t"))), {"parameters": {"t": 2}}, "parameter t must lie"),
        (heralded, {"parameters": {"t": 2}}, "no parameter named t"),
        (pcvl.Experiment, {}, "no modes"),
        (lambda: pcvl.Experiment(2), {}, "no input"),
        (lambda: processor(pcvl.PS(0.7), [1]).add_herald(0, 1), {}, "Every mode"),
        (lambda: processor(haar(4), [1, 0, 1, 0]).add(0, pcvl.catalog["klm cnot"].build_experiment()), {}, "last add"),
        (lambda: processor(haar(2), "|{0},{1}>", transmittance=0.5), {}, "ignores the noise model's transmittance"),
        (lambda: processor(haar(2), pcvl.SVDistribution({pcvl.StateVector([1, 1]): 2})), {}, "its sum is 2"),
        (lambda: processor(haar(2), pcvl.StateVector("|{0},{1}>") + pcvl.StateVector([2, 0])), {}, "untagged"),
        (lambda: heralded(g2=0.7), {}, "g2=0.7 is too large"),
        (lambda: with_postselection("[7] == 0"), {}, "names mode 7"),
        (lambda: with_postselection("[0] == 0"), {"detectors": [(0, 2), 3]}, "post-selection needs counts"),
        (lambda: heralded(transmittance=0.5), {"detectors": [0]}, "filter needs counts"),
        (lambda: heralded(g2=0.1), {"photons": Photons((1, 1, 1, 0))}, "its g2 would have no effect"),
        (heralded, {"photons": Photons((1, 1, 0))}, "the circuit has 4"),
        (heralded, {"herald": {1: 0}}, "another count"),
        (heralded, {"modes": 3}, "has 4 modes"),
        (lambda: with_part(pcvl.Detector.threshold()), {"threshold": False}, "threshold would replace"),
        (lambda: with_part(pcvl.Detector.ppnr(None, 2)), {"pixels": 2}, "pixels would replace"),
        (lambda: with_part(pcvl.Detector.ppnr(None, 2)), {"herald": {0: 3}}, "shows 2 at most"),
        (lambda: with_part(pcvl.Detector.ppnr(3)), {"detectors": [(0, 1), 2]}, "cannot be binned"),
    ],
)
def test_refusals(build, keywords, message):
    made = build()
    with pytest.raises(SfsunError, match=message):
        Experiment(made, **keywords)


def test_refusals_in_scans_and_of_the_matrix():
    program = sf.Program(4)
    with program.context as q:
        sf.ops.Fock(1) | q[0]
    plain = Experiment(np.eye(4), Photons((1, 0, 0, 0)))
    for experiment, circuit, message in [
        (plain, heralded(), "Make the Experiment from one of the processors"),
        (plain, None, "returned None"),
        (Experiment(heralded()), processor(haar(4), [1, 0, 0, 0]), "must keep measuring"),
        (Experiment(heralded()), np.eye(3), "must keep the shape"),
        (Experiment(heralded()), program, "prepares or measures"),
        (Experiment(heralded(phase_imprecision=0.1)), haar(4), "phase_imprecision"),
    ]:
        with pytest.raises(SfsunError, match=message):
            experiment.scan([0], circuit=lambda _, circuit=circuit: circuit)
    for made in (heralded(), heralded().experiment):
        with pytest.raises(SfsunError, match=r"sfsun.Experiment\(processor\)"):
            transfer_matrix(made)
    assert transfer_matrix(pcvl.PS(pcvl.P("t")), parameters={"t": 0.3})[0, 0] == pytest.approx(np.exp(0.3j))
