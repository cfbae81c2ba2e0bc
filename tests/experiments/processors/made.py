"""Processors for the tests, and what Perceval makes of them."""

import numpy as np
import perceval as pcvl
import pytest
from scipy.stats import unitary_group

NOISE = {"brightness": 0.4, "g2": 0.02, "indistinguishability": 0.93, "transmittance": 0.5}


def haar(modes, seed=1):
    return pcvl.Unitary(pcvl.Matrix(unitary_group.rvs(modes, random_state=seed)))


def processor(circuit, state, least=0, **noise):
    made = pcvl.Processor("SLOS", circuit, noise=pcvl.NoiseModel(**noise))
    made.with_input(pcvl.BasicState(state) if isinstance(state, list | str) else state)
    if least is not None:
        made.min_detected_photons_filter(least)
    return made


def heralded(least=1, **noise):
    """Modes 0, 2 and 3 are shown."""
    made = pcvl.Processor("SLOS", haar(4), noise=pcvl.NoiseModel(**noise)).add_herald(1, 1)
    made.with_input(pcvl.BasicState([1, 1, 0]))
    made.min_detected_photons_filter(least)
    return made


def probabilities(made):
    job = made.probs(precision=0)
    return {tuple(state): value for state, value in job["results"].items()}, job["global_perf"]


def assert_same(ours, theirs, tolerance=1e-9):
    assert max(abs(ours.get(outcome, 0) - theirs.get(outcome, 0)) for outcome in {*ours, *theirs}) < tolerance


def assert_agrees(experiment, made):
    theirs, kept = probabilities(made)
    assert_same(dict(experiment.distribution()), theirs)
    assert experiment.success_probability() == pytest.approx(kept, rel=1e-9, abs=1e-12)  # it drops terms under 1e-16
    likeliest = max(theirs, key=theirs.get)
    assert experiment.probability(likeliest) == pytest.approx(theirs[likeliest], abs=1e-9)


def random_condition(random, modes, depth=2):
    if not depth or random.random() < 0.4:
        terms = sorted(random.choice(modes, random.integers(1, modes + 1), replace=False).tolist())
        return f"{terms} {random.choice(['==', '!=', '>=', '<=', '>', '<'])} {random.integers(3)}"
    parts = [f"({random_condition(random, modes, depth - 1)})" for _ in range(random.integers(2, 4))]
    return random.choice(["", "", "!"]) + f" {random.choice(list('&&|^'))} ".join(parts)


def random_detector(random):
    efficiency = float(random.choice([1, 0.8]))
    kinds = [
        pcvl.Detector.pnr(),
        pcvl.Detector.threshold(),
        pcvl.BSLayeredPPNR(int(random.integers(1, 3))),
        *(
            pcvl.Detector.ppnr(*limits, efficiency)
            for limits in [(None, None), (None, 2), (1, 1), (3, None), (4, 2), (3, 1)]
        ),
    ]
    return kinds[random.integers(len(kinds))]


def random_processor(seed):
    random = np.random.default_rng(seed)
    modes = int(random.integers(3, 5))
    noise = {name: random.uniform(0.3, 1) for name in NOISE if random.random() < 0.5}
    if "g2" in noise:
        noise |= {"g2": noise["g2"] / 4, "g2_distinguishable": bool(random.integers(2))}
    if random.random() < 0.3:
        noise["phase_imprecision"] = 0.5
    made = pcvl.Processor("SLOS", haar(modes, seed), noise=pcvl.NoiseModel(**noise))
    for _ in range(random.integers(4)):
        first, second = random.choice(modes, 2, replace=False).tolist()
        made.add(first, pcvl.LC(random.random() / 2) if random.random() < 0.4 else pcvl.PS(6 * random.random()))
        made.add(0, pcvl.Barrier(modes)).add([first, second], pcvl.BS.Ry(random.random(), phi_tl=0.3))
    if random.random() < 0.6:
        where = random.choice([pcvl.PortLocation.IN_OUT, pcvl.PortLocation.OUTPUT, pcvl.PortLocation.INPUT])
        made.add_herald(int(random.integers(modes)), int(random.integers(2)), location=where)
    for mode in np.flatnonzero(random.random(modes) < random.choice([0, 0.5, 1])).tolist():
        made.add(mode, random_detector(random))
    if random.random() < 0.5:
        made.set_postselection(pcvl.PostSelect(random_condition(random, modes)))
    free_photons = random.integers(2, 4) - sum(made.in_heralds.values())
    made.with_input(pcvl.BasicState(np.bincount(random.integers(made.m_in, size=free_photons), minlength=made.m_in)))
    if random.random() < 0.6:
        made.min_detected_photons_filter(int(random.integers(4)))
    return made
