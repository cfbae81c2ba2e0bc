import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import BosonState, Experiment, Photons, SizeError
from sfsun.algorithms import moments
from sfsun.core.limits import Cost
from sfsun.detection.detectors import Sum
from sfsun.plugin import sf
from tests import references as ref

MIXED = [ref.density_matrix(2, k) for k in range(4)]
DOT = {"brightness": 0.7, "g2": 0.3}
BEAMS = {
    "complex gram": Photons((1, 1, 1, 1), gram=ref.random_gram(4)),
    "identical in each input": Photons((3, 0, 2, 1), gram=ref.random_gram(3)),
    "orthogonal in one input": Photons((3, 1, 0, 0), states=[[1, 0], [0, 1], [1j, 0], [1, 1j]], brightness=0.8),
    "one overlap": Photons((3, 2, 0, 1), overlap=0.6),
    "distinguishable": Photons((2, 1, 0, 1), overlap=0),
    "mixed": Photons((1, 1, 1, 1), states=MIXED),
    "emitters": Photons((1, 1, 1, 0), gram=ref.random_gram(3), brightness=[0.9, 0.5, 1], g2=[0.2, 0.6, 0]),
    "common second photons": Photons((2, 1, 0, 0), overlap=0.5, g2_distinguishable=False, **DOT),
}
LIGHT = BEAMS | {
    "shared inputs": Photons((3, 2, 0, 0), gram=ref.random_gram(5, 3)),
    "shared emitters": Photons((2, 1, 0, 0), gram=ref.random_gram(3, 2), **DOT),
    "shared and mixed": Photons((2, 0, 2, 0), states=MIXED, brightness=0.8),
}


def assert_as_listed(experiment):
    listed = experiment.distribution()
    mean = listed.probabilities @ listed.outcomes
    covariance = np.cov(listed.outcomes.T, aweights=listed.probabilities, ddof=0)
    np.testing.assert_allclose(experiment.mean_counts(), mean, atol=1e-10)
    np.testing.assert_allclose(experiment.covariance(), covariance.reshape(len(mean), -1), atol=1e-9)


@pytest.mark.parametrize("light", LIGHT)
def test_the_formulas_give_the_moments_of_the_list(light, monkeypatch):
    monkeypatch.setattr(moments, "_from_lists", None)
    assert_as_listed(Experiment(ref.lossy(5, 4), LIGHT[light], detectors=[3, (0, 4), 1], dark_counts=[0, 0.01, 0]))


@pytest.mark.parametrize("light", BEAMS)
def test_the_variance_of_a_product(light, monkeypatch):
    experiment = Experiment(ref.lossy(3, 4), BEAMS[light], detectors=[2, 0])
    listed = experiment.distribution()
    products = listed.outcomes.prod(axis=1)
    mean = listed.probabilities @ products
    monkeypatch.setattr(moments, "_is_better", lambda *args: True)
    found = moments.product_moments(experiment._setup)
    assert found == pytest.approx((mean, listed.probabilities @ products**2 - mean**2), abs=1e-12)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    photons=st.sampled_from(
        [LIGHT["complex gram"], LIGHT["emitters"], BosonState({(2, 0, 1, 0): 1, (1, 1, 1, 0): 1j})]
    ),
    noise=st.sampled_from([{}, {"threshold": True}, {"dark_counts": 0.01, "pixels": [2, None, 1, None]}]),
    herald=st.sampled_from([{}, {1: 1}]),
    postselect=st.sampled_from([None, 2, Sum((0, 3), ">=", 1), lambda counts: counts[0] > 0]),
    by_pairs=st.booleans(),
)
def test_clicks_and_selection(photons, noise, herald, postselect, by_pairs):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moments, "_is_better", lambda *args: not by_pairs)
        assert_as_listed(Experiment(ref.lossy(4, 4), photons, **noise, herald=herald, postselect=postselect))


@pytest.mark.parametrize("efficiency", [0.1, [0.1, 0.2, 0.3, 0.4]])
def test_coincidences_undo_only_the_loss_that_commutes(efficiency):
    photons = Photons((2, 1, 0, 1), gram=ref.random_gram(4), brightness=0.5)
    assert_as_listed(Experiment(ref.haar(4) * [0.9, 0.5, 1, 0.7], photons, efficiency=efficiency, postselect=4))


@pytest.mark.parametrize("options", [{}, {"efficiency": 0.1, "postselect": 100}])
def test_a_hundred_photons(options):
    """Behind a Fourier circuit every pair of outputs has the covariance −(1 + V) / N."""
    n, visibility = 100, 0.8
    experiment = Experiment(np.fft.fft(np.eye(n), norm="ortho"), Photons((1,) * n, visibility=visibility), **options)
    np.testing.assert_allclose(experiment.mean_counts(), 1, atol=1e-13)
    np.testing.assert_allclose(experiment.covariance(), (1 + visibility) * (np.eye(n) - 1 / n), atol=1e-13)


def test_a_hundred_photons_of_any_gram_matrix():
    U, gram = ref.haar(100), ref.random_gram(100, 5)
    covariance = Experiment(U, Photons((1,) * 100, gram=gram)).covariance()
    paths = U[3] * U[70].conj()
    exchange = paths @ (np.abs(gram) ** 2 - np.eye(100)) @ paths.conj()
    assert covariance[3, 70] == pytest.approx(exchange.real - (np.abs(paths) ** 2).sum(), abs=1e-14)
    np.testing.assert_allclose(covariance.sum(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("n", [4, 12, 30, 200])
def test_clicks_of_identical_photons(n):
    """A mode of the Fourier circuit stays dark with the chance Σ (−1)^j N! / ((N − j)! (2N)^j)."""
    experiment = Experiment(np.fft.fft(np.eye(2 * n), norm="ortho"), Photons((1, 0) * n), threshold=True, detectors=[3])
    np.testing.assert_allclose(experiment.mean_counts(), -np.cumprod(-np.arange(n, 0, -1) / (2 * n)).sum(), atol=1e-12)


def test_clicks_of_many_photons_in_one_input_keep_their_digits():
    """The terms reach 1e28, or the mean is 1e-28."""
    experiment = Experiment([[0.1], [1e-15j], [0.99]], Photons((100,)), threshold=True)
    np.testing.assert_allclose(experiment.mean_counts(), -np.expm1(100 * np.log1p([-0.01, -1e-30, -0.9801])), 1e-12)


@pytest.mark.parametrize("light", [{}, {"overlap": 0.7}, {"overlap": 0.7, "brightness": 0.8, "g2": 0.1}])
@pytest.mark.parametrize("detectors", [{"threshold": True}, {"pixels": [3, None, 1], "dark_counts": [0.2, 0.1, 0.3]}])
def test_the_formula_for_clicks_agrees_with_the_distribution(light, detectors, monkeypatch):
    experiment = Experiment(ref.haar(3), Photons((2, 1, 1), **light), efficiency=[0.9, 0.8, 0.7], **detectors)
    listed = experiment.distribution()
    monkeypatch.setattr("sfsun.algorithms.moments._lists", lambda setup, order: (Cost(1e9, 0), None))
    np.testing.assert_allclose(experiment.mean_counts(), listed.probabilities @ listed.outcomes, atol=1e-10)


def test_clicks_of_many_unlike_photons_are_refused():
    with pytest.raises(SizeError, match="sample"):
        Experiment(ref.haar(60), Photons((1,) * 60, gram=ref.random_gram(60)), threshold=True).mean_counts()


def test_the_backend_at_thirty_photons():
    """For one photon in each mode of the Fourier circuit, ⟨n₀ n₁⟩ = 1 − 2/N."""
    program = sf.Program(30)
    with program.context as q:
        for mode in q:
            sf.ops.Fock(1) | mode
        sf.ops.Interferometer(np.fft.fft(np.eye(30), norm="ortho")) | q
    state = sf.Engine("sun").run(program).state
    assert state.mean_photon(0) == pytest.approx((1, 2 - 2 / 30))
    mean, variance = state.number_expectation([0, 1])
    assert mean == pytest.approx(1 - 2 / 30)

    def factorial_moment(*modes):
        """Σ |perm|², over the sets of inputs that can feed these outputs."""
        inputs = np.array(list(itertools.combinations(range(30), len(modes))))
        paths = [np.exp(2j * np.pi * (inputs @ order) / 30) for order in itertools.permutations(modes)]
        return (np.abs(sum(paths)) ** 2).sum() / 30 ** len(modes)

    square = sum(factorial_moment(0, 1, *more) for more in ([], [0], [1], [0, 1]))
    assert variance == pytest.approx(square - mean**2, abs=1e-12)
