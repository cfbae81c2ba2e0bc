"""The qubits' density matrix behind heralds, against Perceval's `probs`, which gives its diagonal alone."""

from collections.abc import Iterator

import numpy as np
import perceval as pcvl

import sfsun
from benchmarks.timing import alone, haar, measure, require_agreement, row

NOISE = {"brightness": 0.4, "g2": 0.02, "indistinguishability": 0.93, "transmittance": 0.5}


def rows() -> Iterator[tuple[str, ...]]:
    for qubits, heralds in ((2, 2), (3, 2)):
        yield _row(qubits, heralds)
    for qubits, heralds in ((4, 2), (4, 4), (6, 2)):
        yield _alone(qubits, heralds)


def _alone(qubits: int, heralds: int) -> tuple[str, ...]:
    """With click heralds that have dark counts, which Perceval lacks."""
    modes, pairs = 2 * qubits + heralds, np.arange(2 * qubits).reshape(qubits, 2)
    photons = sfsun.Photons([1, 0] * qubits + [1] * heralds, visibility=0.93, brightness=0.4, g2=0.02)
    detectors = {"efficiency": 0.5, "threshold": True, "dark_counts": 1e-4}

    def state(U: np.ndarray) -> np.ndarray:
        herald = dict.fromkeys(range(2 * qubits, modes), 1)
        return sfsun.Experiment(U, photons, herald=herald, **detectors).output_state().qubits(pairs)

    return alone(f"{qubits} qubits and {heralds} heralds, with dark counts", measure(state, lambda: haar(modes), 1))


def _row(qubits: int, heralds: int) -> tuple[str, ...]:
    pairs = np.arange(2 * qubits).reshape(qubits, 2)

    def processor() -> pcvl.Processor:
        unitary = pcvl.Unitary(pcvl.Matrix(haar(2 * qubits + heralds)))
        made = pcvl.Processor("SLOS", unitary, noise=pcvl.NoiseModel(**NOISE))
        for k in range(heralds):
            made.add_herald(2 * qubits + k, 1)
        made.with_input(pcvl.BasicState([1, 0] * qubits))
        made.set_postselection(pcvl.PostSelect(" & ".join(f"{pair} == 1" for pair in pairs.tolist())))
        made.min_detected_photons_filter(qubits)
        return made

    def state(made: pcvl.Processor) -> np.ndarray:
        return sfsun.Experiment(made).output_state().qubits(pairs)

    def diagonal(made: pcvl.Processor) -> list[float]:
        found = {tuple(counts)[1::2]: value for counts, value in made.probs(precision=0)["results"].items()}
        return [found[bits] for bits in sorted(found)]

    same = processor()
    require_agreement(state(same).diagonal(), diagonal(same), 1e-8)  # Perceval drops its rarest terms
    work = f"{qubits} qubits and {heralds} heralds from {qubits + heralds} noisy emitters"
    return row(work, "Perceval, exact", measure(diagonal, processor, 1), measure(state, processor, 3), 1)
