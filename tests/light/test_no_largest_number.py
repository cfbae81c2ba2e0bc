"""Lists of light that has no largest photon number, held to the closed forms of thermal light."""

import math

import numpy as np
import pytest

from sfsun import Experiment
from sfsun.light.light import TAIL
from sfsun.sources import Thermal

MEAN = 0.05
RATIO = MEAN / (1 + MEAN)
SPLITTER = np.array([[0.6, 0.8j], [0.8j, 0.6]])


def behind_the_splitter(heralds):
    return Experiment(SPLITTER, [Thermal(0, MEAN)], herald=heralds)


def joint(a, b):
    return (1 - RATIO) * math.comb(a + b, a) * (0.36 * RATIO) ** a * (0.64 * RATIO) ** b


def test_a_distribution_says_what_it_leaves_out():
    found = behind_the_splitter({}).distribution()
    assert 0 < 1 - found.probabilities.sum() <= found.omitted <= 2 * TAIL
    assert found.probabilities == pytest.approx([joint(*outcome) for outcome in found], rel=1e-12)


@pytest.mark.parametrize("herald", [3, 8, 15])
def test_a_rare_herald_takes_the_expansion_further(herald):
    setup, left = behind_the_splitter({0: herald}), 0.64 * RATIO
    found = setup.distribution()
    assert found.omitted <= 2 * TAIL
    for count in range(4):
        exact = math.comb(herald + count, count) * left**count * (1 - left) ** (herald + 1)
        assert found[herald, count] == pytest.approx(exact, rel=1e-10)
        assert setup.probability((herald, count)) == pytest.approx(exact, abs=1e-9)
        assert setup.decompose()[herald + count,][herald, count] == pytest.approx(exact, rel=1e-10)
