"""Whatever a user gives has its effect, or is refused by name."""

import pickle

import numpy as np
import perceval as pcvl
import pytest

from sfsun import BosonState, Experiment, Photons, SfsunError
from sfsun.plugin import Photon, sf
from tests import references as ref


@pytest.mark.parametrize(
    ("state", "expected"), [("|{0},{1}>", 0.5), ("|{_:0},{_:1}>", 0.5), ("|{1},{1}>", 0), ("|{0},1>", 0), ("|1,1>", 0)]
)
def test_tags_make_photons_distinguishable(state, expected):
    assert Experiment(ref.SPLITTER, Photons(pcvl.BasicState(state))).probability((1, 1)) == pytest.approx(expected)


def test_tags_in_shared_inputs_against_perceval():
    state, U = pcvl.BasicState("|2{0}{1},0,{1}{12}>"), ref.haar(3)
    simulator = pcvl.Simulator(pcvl.SLOSBackend())
    simulator.set_circuit(pcvl.Unitary(pcvl.Matrix(U)))
    theirs = {tuple(outcome): p for outcome, p in simulator.probs(state).items()}
    assert ref.distance(Experiment(U, Photons(state)).distribution(), theirs) < 1e-12


def program(t, *, herald=None, measure=sf.ops.MeasureFock, modes=(0, 1)):
    built = sf.Program(2)
    with built.context as q:
        Photon([1, 0]) | q[0]
        Photon([np.cos(t), np.sin(t)]) | q[1]
        sf.ops.BSgate() | q
        for mode in modes:
            measure(select=herald if mode == 0 else None) | q[mode]
    return built


def test_a_scan_follows_the_photons_of_its_programs():
    angles = np.array([0, 0.4, 1.2])
    scan = Experiment(program(0)).scan(angles, circuit=program, outcomes=[(1, 1)])
    np.testing.assert_allclose(scan.probabilities[:, 0], np.sin(angles) ** 2 / 2, atol=1e-15)


def test_a_scan_follows_the_heralds_and_detectors_of_its_programs():
    base = Experiment(program(1))
    scan = base.scan([0, 1, 2], circuit=lambda n: program(1, herald=int(n)), outcomes=[(0, 2), (1, 1), (2, 0)])
    np.testing.assert_allclose(scan.probabilities, np.eye(3), atol=1e-15)
    clicks = base.scan([0], circuit=lambda t: program(t, measure=sf.ops.MeasureThreshold), outcomes=[(1, 0)])
    assert clicks.probabilities[0, 0] == pytest.approx(0.5)


def test_given_photons_say_how_a_scanned_programs_fock_photons_differ():
    def mixing(theta):
        built = sf.Program(2)
        with built.context as q:
            sf.ops.Fock(1) | q[0]
            sf.ops.Fock(1) | q[1]
            sf.ops.BSgate(theta) | q
        return built

    for base in (mixing(0.1), ref.SPLITTER):
        scan = Experiment(base, Photons((1, 1), visibility=0.8)).scan([np.pi / 4], circuit=mixing, outcomes=[(1, 1)])
        assert scan.probabilities[0, 0] == pytest.approx(0.1)


@pytest.mark.parametrize(("rule", "kept"), [(2, 1), (1, 0), (lambda outcome: True, 1), (lambda outcome: False, 0)])
def test_postselection_counts_where_every_detector_heralds(rule, kept):
    experiment = Experiment(ref.SPLITTER, Photons((1, 1), overlap=0), herald={0: 1, 1: 1}, postselect=rule)
    assert experiment.success_probability() == pytest.approx(kept / 2)
    assert sum(experiment.success_sectors().values()) == pytest.approx(kept / 2)
    if not kept:
        with pytest.raises(SfsunError, match="never happens"):
            experiment.sample(1)


def mixed_kinds():
    built = sf.Program(2)
    with built.context as q:
        sf.ops.MeasureFock() | q[0]
        sf.ops.MeasureThreshold() | q[1]
    return built


PAIR = Experiment(ref.SPLITTER, Photons((1, 1)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Photons(pcvl.BasicState("|{P:H},{P:V}>")), "annotations.*states="),
        (lambda: Photons(pcvl.BasicState("|{0},{1}>"), overlap=0.5), "tags.*overlap"),
        (lambda: PAIR.probability(pcvl.BasicState("|{0},{1}>")), "do not see tags"),
        (lambda: PAIR.scan([0], circuit=program), "prepares other photons"),
        (lambda: PAIR.scan([0], photons=lambda t: None), "must be a Photons"),
        (lambda: PAIR.scan([0], photons=lambda t: PAIR.photons, by_sector="no"), "by_sector"),
        (lambda: Experiment(program(0)).scan([0], circuit=lambda t: program(t, modes=[1])), "keep measuring"),
        (lambda: Experiment(mixed_kinds(), Photons((1, 1)), detectors=[(0, 1)]), "click detector and a photon"),
        (lambda: Photons((1, 1, 1, 1), delays=[[0, 1], [2, 3]], bandwidth=1), "one row"),
        (lambda: PAIR.sample(1, sector=(2,), client="tcp://scheduler"), "client must be"),
        (lambda: Photons((1, 1), gram=np.ma.masked_equal([[1, 0.5], [0.5, 1]], 0.5)), "masked"),
        (lambda: PAIR.sample(0, client="tcp://scheduler"), "client must be"),
        (lambda: Experiment(ref.SPLITTER, BosonState({(2, 0): 1, (0, 2): 1})).sample(1, client=1), "client must be"),
    ],
)
def test_what_cannot_count_is_refused(call, message):
    with pytest.raises(SfsunError, match=message):
        call()


def test_an_experiment_can_go_to_another_process():
    experiment = Experiment(ref.TRITTER, Photons((1, 1, 1), delays=[0, 1, 2], bandwidth=1), herald={0: 1})
    assert pickle.loads(pickle.dumps(experiment)).decompose() == experiment.decompose()
