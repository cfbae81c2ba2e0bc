"""A kind of light that the package does not know, and that has no largest photon number, held to its closed forms."""

import math

import numpy as np
import pytest

from sfsun.algorithms.setup import Setup
from sfsun.detection.detectors import Detectors
from sfsun.light.light import TAIL, Light
from sfsun.light.products import PureProduct

MEAN = 0.05
RATIO = MEAN / (1 + MEAN)
SPLITTER = np.array([[0.6, 0.8j], [0.8j, 0.6]])


class Thermal(Light):
    """In the first of two inputs."""

    def __init__(self, tail=TAIL):
        most = math.ceil(math.log(tail) / math.log(RATIO)) - 1
        self.peaks = self.occupations = (most, 0)
        self.mixture = tuple(((1 - RATIO) * RATIO**n, PureProduct.of_overlap((n,), 1.0)) for n in range(most + 1))
        self.omitted = RATIO ** (most + 1)

    def expanded(self, tail):
        return Thermal(tail)

    def classical(self):
        return self


def behind_the_splitter(heralds):
    return Setup(SPLITTER, Thermal(), Detectors.on([(0,), (1,)], set(), heralds))


def joint(a, b):
    return (1 - RATIO) * math.comb(a + b, a) * (0.36 * RATIO) ** a * (0.64 * RATIO) ** b


def test_a_distribution_says_what_it_leaves_out():
    found = behind_the_splitter({}).distribution()
    assert 0 < found.omitted <= TAIL
    assert found.probabilities.sum() + found.omitted == pytest.approx(1, abs=1e-14)
    assert found.probabilities == pytest.approx([joint(*outcome) for outcome in found], rel=1e-12)


@pytest.mark.parametrize("herald", [3, 8, 15])
def test_a_rare_herald_takes_the_expansion_further(herald):
    """The first expansion ends at 9 photons."""
    setup, left = behind_the_splitter({0: herald}), 0.64 * RATIO
    found = setup.distribution()
    assert found.omitted <= TAIL
    for count in range(4):
        exact = math.comb(herald + count, count) * left**count * (1 - left) ** (herald + 1)
        assert found[herald, count] == pytest.approx(exact, rel=1e-10)
        assert setup.probability((herald, count)) == pytest.approx(exact, abs=1e-9)
        assert setup.decompose()[herald + count,][herald, count] == pytest.approx(exact, rel=1e-10)
