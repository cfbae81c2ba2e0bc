"""The state that a processor leaves, against Perceval's probabilities in other bases."""

import numpy as np
import perceval as pcvl
import pytest

from sfsun import Experiment, Irrep, SfsunError, d_matrix
from tests import references as ref
from tests.experiments.processors.made import NOISE, assert_same, haar, probabilities, processor


def test_the_qubits_of_the_heralded_cnot_predict_counts_in_a_turned_basis():
    def gate(*turns):
        made = pcvl.Processor("SLOS", 4, noise=pcvl.NoiseModel(**NOISE)).add(0, pcvl.BS.H())
        made.add(0, pcvl.catalog["heralded cnot"].build_experiment())
        for first, turn in zip((0, 2), turns):
            made.add(first, pcvl.Unitary(pcvl.Matrix(turn)))
        made.set_postselection(pcvl.PostSelect("[0,1] == 1 & [2,3] == 1"))
        made.with_input(pcvl.BasicState([1, 0, 1, 0]))
        made.min_detected_photons_filter(2)
        return made

    turns = ref.haar(2, 1), ref.haar(2, 2)
    rho, turn = Experiment(gate()).output_state().qubits([(0, 1), (2, 3)]), np.kron(*turns)
    outcomes = [(1, 0, 1, 0), (1, 0, 0, 1), (0, 1, 1, 0), (0, 1, 0, 1)]
    assert_same(dict(zip(outcomes, (turn @ rho @ turn.conj().T).diagonal())), probabilities(gate(*turns))[0])


@pytest.mark.parametrize("detector", [(None, 2), (4, 2)])
def test_a_herald_at_its_ceiling_and_a_source_that_is_listed_case_by_case(detector):
    def made(turn):
        built = pcvl.Processor("SLOS", haar(3), noise=pcvl.NoiseModel(**NOISE, g2_distinguishable=False))
        built.add(0, pcvl.Unitary(pcvl.Matrix(turn))).add(2, pcvl.Detector.ppnr(*detector))
        built.add_herald(2, 2, location=pcvl.PortLocation.OUTPUT)
        built.with_input(pcvl.BasicState([2, 0, 1]))
        built.min_detected_photons_filter(0)
        return built

    turn, ours = ref.haar(2, 3), {}
    for parts, rho in Experiment(made(np.eye(2))).output_state().density_matrices().items():
        irrep = Irrep(partition=parts or (0,), n=2)
        d = d_matrix(irrep, turn)
        for state, value in zip(irrep.states, (d @ rho @ d.conj().T).diagonal()):
            ours[state.occupations] = ours.get(state.occupations, 0) + value
    assert_same(ours, probabilities(made(turn))[0])


def test_a_processors_own_source_has_no_internal_basis():
    with pytest.raises(SfsunError, match="internal needs"):
        Experiment(processor(haar(2), [1, 1], indistinguishability=0.9)).output_state().internal(0)
