"""The one likelihood and optimiser, on models whose maxima are known."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from sfsun.analysis.likelihood import Likelihood
from sfsun.analysis.optimiser import descend
from sfsun.analysis.parameters import Kind, Numbers, Space

RANDOM = np.random.default_rng(5)
PLAIN = Kind(unit=1.0, usual=(0.1, 0.9))


def test_150_parameters_take_a_few_models_with_an_exact_jacobian():
    """The model is log-linear, so at the maximum the features have the same sums in the model as in the data."""
    features, calls = RANDOM.normal(size=(150, 2000)) / 4, []

    def expected(x):
        weights = np.exp((x - 0.5) @ features)
        return 1e7 * weights / weights.sum()

    def jacobian(point):
        counts = expected(point.x)
        return (features - (features @ counts / 1e7)[:, None]) * counts

    truth = RANDOM.uniform(0.3, 0.7, 150)
    counts = RANDOM.multinomial(10**7, expected(truth) / 1e7).astype(float)
    space = Space([Numbers("x", np.full(150, 0.5), PLAIN)])
    likelihood = Likelihood(
        space, counts, lambda values: calls.append(1) or expected(values["x"]), jacobian_at=jacobian
    )
    best, has_converged = descend(likelihood.at(space.start), tolerance=1e-9)
    assert has_converged and len(calls) < 15
    np.testing.assert_allclose(features @ expected(best.x), features @ counts, atol=0.1)
    np.testing.assert_allclose(best.x, truth, atol=0.01)


@pytest.mark.parametrize("error", [1.0, 1e-7])
def test_normal_errors_give_least_squares_within_the_bounds(error):
    matrix = RANDOM.normal(size=(30, 5))
    observed = matrix @ [0.2, -0.3, 0.7, 1.4, 0.5] + 0.05 * RANDOM.normal(size=30)
    space = Space([Numbers("x", np.full(5, 0.5), PLAIN)])
    likelihood = Likelihood(space, observed, lambda values: matrix @ values["x"], error)
    best, has_converged = descend(likelihood.at(space.start), tolerance=1e-12)
    assert has_converged
    np.testing.assert_allclose(best.x, lsq_linear(matrix, observed, (0, 1), tol=1e-14).x, atol=1e-6)
