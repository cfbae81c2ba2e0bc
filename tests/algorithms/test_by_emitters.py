"""Each way to sum over the emitters' cases, against the cases one by one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

from sfsun import Experiment, Photons
from sfsun.algorithms import by_emitters
from sfsun.algorithms.by_emitters import common_state, one_permanent, principal_minors
from sfsun.algorithms.plan import TOTAL, Job
from sfsun.detection.counting_matrix import CountingMatrix

DETECTORS = [
    {},
    {"threshold": True},
    {"herald": {0: 1, 1: 0}},
    {"postselect": 4},
    {"herald": {3: 1}, "threshold": True, "detectors": [(0, 1), 2]},
    {"herald": {0: 2, 1: 1, 2: 1, 3: 1}},
]


def random_photons(method, random):
    brightness, g2 = random.choice([0.4, 0.9, 1], 3), random.uniform(0.05, 0.4, 3)
    if method is not principal_minors:
        brightness[0], g2[1] = random.choice([0, 0.7]), random.choice([0, 0.2])
    if method is common_state:
        likeness = {"overlap": random.choice([0, 0.6, 1]), "g2_distinguishable": False}
    else:
        roots = random.normal(size=(3, 2, 2, 2)) @ [1, 1j]
        mixed = [root @ root.conj().T / np.vdot(root, root) for root in roots]
        likeness = {"states": mixed if random.random() < 0.3 else roots[:, 0]}
    return Photons((1, 0, 1, 1), brightness=brightness, g2=g2, **likeness)


@pytest.mark.parametrize("method", by_emitters.METHODS, ids=lambda method: method.name)
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), options=st.sampled_from(DETECTORS), efficiency=st.sampled_from([1, 0.6]))
def test_against_the_cases(method, seed, options, efficiency):
    photons = random_photons(method, np.random.default_rng(seed))
    setup = Experiment(unitary_group.rvs(4, random_state=seed), photons, efficiency=efficiency, **options)._setup
    light, plain, gain = setup.light, setup.counting_matrix(), 0.9
    if plain.space.required > light.photon_numbers[-1]:
        return
    gained = CountingMatrix(plain.matrix, setup.detectors, light.photon_numbers, gain)
    assert method.applies(light.emitters, gained)
    job = Job(light, plain)
    expected = job.with_steps().run(job)[TOTAL]
    assert method.probabilities(light.emitters, gained) / gain**3 == pytest.approx(expected, rel=1e-10, abs=1e-15)


def test_the_two_sums_over_lone_photons_agree_on_the_rarest_clicks():
    photons = Photons([1] * 6 + [0] * 6, visibility=0.93, brightness=0.4, g2=0.02)
    setup = Experiment(unitary_group.rvs(12, random_state=1), photons, efficiency=0.5, threshold=True)._setup
    job = setup.light.emitters, setup.counting_matrix()
    assert principal_minors.probabilities(*job) == pytest.approx(one_permanent.probabilities(*job), rel=1e-12, abs=0)
