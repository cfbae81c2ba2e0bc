"""Every weight is right relative to itself, however small."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Photons
from tests import references as ref


def relative(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def test_fourteen_nearly_identical_photons():
    weights = Photons((1,) * 14, overlap=0.999).sector_weights()
    assert weights[5, 3, 3, 2, 1] == pytest.approx(2.954e-26, rel=2e-4, abs=0)
    assert weights[(1,) * 14] == relative(0.001**13 * (1 + 13 * 0.999) / math.factorial(14))
    assert "(5,3,3,2,1) 2.954" in " ".join(str(weights).split())
    assert Experiment(np.eye(14), Photons((1,) * 14, overlap=0.999)).success_sectors() == weights


@pytest.mark.parametrize(("n", "overlap"), [(3, 1 - 1e-12), (7, 0.3), (7, 0.9999), (12, 0.999)])
def test_a_gram_matrix_with_one_overlap_gives_the_closed_form(n, overlap):
    """Phases on the photons' states change the matrix but no weight."""
    signs = np.array([1, 1j, -1, -1j])[np.arange(n) % 4]
    gram = (np.full((n, n), overlap) + (1 - overlap) * np.eye(n)) * np.outer(signs.conj(), signs)
    assert Photons((1,) * n, gram=gram).sector_weights() == relative(
        Photons((1,) * n, overlap=overlap).sector_weights()
    )


def brute_force(n, overlap_of):
    """d_λ / N! Σ χ(σ) J(σ), in mpmath."""
    group = list(itertools.permutations(range(n)))
    values = [overlap_of(sigma) for sigma in group]
    return lambda parts: float(
        mpmath.re(sum(ref.plain_character(parts, sigma) * value for sigma, value in zip(group, values)))
        * ref.plain_character(parts, group[0])
        / (len(group) * mpmath.re(values[0]))
    )


@settings(max_examples=10)
@given(n=st.integers(2, 4), spread=st.sampled_from([1, 1e-2, 1e-5, 1e-9]), seed=st.integers(0, 99))
def test_short_delays(n, spread, seed):
    times = spread * np.random.default_rng(seed).normal(size=n)
    with mpmath.workdps(200):
        exact = brute_force(
            n, lambda s: mpmath.exp(-sum((mpmath.mpf(times[i]) - times[j]) ** 2 for i, j in enumerate(s)) / 2)
        )
        for parts, weight in Photons((1,) * n, delays=times, bandwidth=1).sector_weights().items():
            assert weight == relative(exact(parts))


@pytest.mark.parametrize("dimension", [4, 14])
def test_nearly_pure_mixed_states(dimension):
    """Equal states with eigenvalues p give d_λ s_λ(p); the Schur function of one column is e_N(p)."""
    p = np.array([1.0, *[2.0**-20] * (dimension - 1)])
    p /= p.sum()
    weights = Photons((1,) * 4, states=[np.diag(p)] * 4).sector_weights()
    assert weights[1, 1, 1, 1] == relative(sum(map(math.prod, itertools.combinations(p, 4))))
    assert weights[4,] == relative(sum(map(math.prod, itertools.combinations_with_replacement(p, 4))))


def test_complex_mixed_states():
    states = [ref.density_matrix(3, k) for k in range(3)]
    first, second, third = states
    triad = np.trace(first @ second @ third).real
    pairs = sum(np.trace(a @ b).real for a, b in itertools.combinations(states, 2))
    expected = {(3,): (1 + pairs + 2 * triad) / 6, (2, 1): (2 - 2 * triad) / 3, (1, 1, 1): (1 - pairs + 2 * triad) / 6}
    assert Photons((1, 1, 1), states=states).sector_weights() == relative(expected)


def test_25_photons_with_one_overlap():
    weights = Photons((1,) * 25, visibility=0.9).sector_weights()
    x = 0.9**0.5
    assert weights[25,] == relative(sum(x**k * (1 - x) ** (25 - k) / math.factorial(25 - k) for k in range(26)))
    assert sum(weights.values()) == pytest.approx(1, abs=1e-14)
