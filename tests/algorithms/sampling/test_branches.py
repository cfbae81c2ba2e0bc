"""Each short cut of the sampler against the listed distribution, and at sizes that only the short cuts reach."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import poisson

from sfsun import BosonState, Experiment, Photons, SfsunError, SizeError
from sfsun.algorithms.sampling import sampler, shots
from sfsun.algorithms.sampling.sampler import Design
from sfsun.algorithms.sampling.shots import shot_chunks
from sfsun.detection.detectors import Sum
from tests import references as ref

U3, U4, U5 = ref.haar(3), ref.haar(4), ref.haar(5)
UNEVEN = np.sqrt([0.9, 0.3, 0.6, 1.0])
MIXED = [ref.density_matrix(2, k) for k in range(4)]
NOISY = [np.diag([0.7, *0.3 * np.eye(4)[k]]) for k in range(4)]  # in a common state, or in one of its own
WIDE = [ref.density_matrix(6, k) for k in range(3)]  # their six eigenvectors are independent
TWO_GROUPS = block_diag(ref.random_gram(2), ref.random_gram(3, 2))[np.ix_([0, 2, 3, 1, 4], [0, 2, 3, 1, 4])]
WITH_TWINS = ref.random_gram(3)[np.ix_([0, 0, 1, 2], [0, 0, 1, 2])]
PARTLY_APART = np.vstack(
    [np.pad(ref.unit_vectors(2, 2), ((0, 0), (0, 2))), np.pad(ref.unit_vectors(2, 2, 1), ((0, 0), (2, 0)))]
)
DOT = {"brightness": 0.7, "g2": 0.3}

CASES = {
    "one overlap": (U5, Photons((1,) * 5, overlap=0.6), {"efficiency": 0.7}),
    "distinguishable": (ref.lossy(3, 3), Photons((2, 1, 1), overlap=0), {}),
    "rows that repeat": (U3, Photons((4, 3, 3)), {}),
    "least eigenvalue": (U4, Photons((1,) * 4, gram=ref.random_gram(4, 5)), {}),
    "split beside twins": (U4, Photons((1,) * 4, gram=WITH_TWINS), {}),
    "orthogonal groups": (U5, Photons((1,) * 5, gram=TWO_GROUPS), {}),
    "never meeting": (block_diag(ref.haar(2), U3), Photons((1,) * 5, gram=ref.random_gram(5, 2)), {"efficiency": 0.8}),
    "loss before": (U4 * UNEVEN, Photons((1,) * 4, gram=ref.random_gram(4, 2)), {}),
    "loss all round": (U4 * UNEVEN, Photons((1, 2, 1, 1)), {"efficiency": [1, 0.5, 0.7, 0.9]}),
    "a dark input": (U3 * [1, 0, 0.8], Photons((1, 1, 1), overlap=0.9), {}),
    "mixed with own states": (U4, Photons((1,) * 4, states=NOISY), {"efficiency": 0.8}),
    "mixed and split": (U3, Photons((1, 1, 1), states=WIDE), {}),
    "mixed, shared and split": (U3, Photons((2, 1, 0), states=WIDE), {"efficiency": 0.8}),
    "mixed, shared, in groups": (U3, Photons((2, 2, 0), states=[np.diag([0.7, 0.3])] * 4), {}),
    "shared with one overlap": (U3, Photons((3, 2, 0), overlap=0.5), {"efficiency": 0.7}),
    "shared and identical": (U3, Photons((3, 2, 1), gram=ref.random_gram(3)), {"efficiency": 0.7}),
    "shared, split and lost": (U3, Photons((3, 2, 0), gram=ref.random_gram(5, 5)), {"efficiency": 0.7}),
    "shared twins": (U3, Photons((3, 1, 0), gram=WITH_TWINS), {"efficiency": 0.8}),
    "shared by two groups": (U3, Photons((4, 1, 0), states=[*PARTLY_APART, PARTLY_APART[0]]), {}),
    "one input": (ref.lossy(3, 2), Photons((4, 0), gram=ref.random_gram(4, 2)), {}),
    "emitters": (U3, Photons((1, 1, 1), gram=ref.random_gram(3), brightness=[0.9, 0.5, 1], g2=[0.2, 0.6, 0]), {}),
    "mixed emitters": (U3, Photons((2, 1, 0), states=MIXED[:3], **DOT), {}),
    "shared emitters": (U3, Photons((2, 1, 0), gram=ref.random_gram(3, 2), **DOT), {"efficiency": 0.8}),
    "common second photons": (U3, Photons((2, 1, 0), overlap=0.5, g2_distinguishable=False, **DOT), {}),
    "only they interfere": (U3, Photons((1, 1, 0), overlap=0, brightness=1, g2=0.45, g2_distinguishable=False), {}),
    "dark counts and pixels": (U3, Photons((2, 1, 1)), {"dark_counts": [0.3, 0.1, 0.5], "pixels": [None, 1, 3]}),
    "coincidences": (
        U5 * np.linspace(1, 0.3, 5),
        Photons((1,) * 5, overlap=0.8),
        {"efficiency": 1e-3, "postselect": 5},
    ),
    "fewer": (U4 * UNEVEN, Photons((2, 1, 1, 1), overlap=0.8), {"efficiency": 0.9, "postselect": 2}),
    "uneven detectors": (U4, Photons((1,) * 4), {"efficiency": [0.1, 0.2, 0.15, 0.3], "postselect": 3}),
    "clicks": (U5, Photons((1, 1, 1, 1, 0), **DOT), {"efficiency": 0.1, "threshold": True, "postselect": 3}),
    "total with dark counts": (
        U3,
        Photons((1, 1, 1), **DOT),
        {"efficiency": 0.05, "dark_counts": 0.02, "postselect": 4},
    ),
    "hidden herald": (U4, Photons((1,) * 4), {"herald": {3: 2}, "detectors": [0, 1], "pixels": 2, "dark_counts": 0.1}),
    "herald and total": (
        U4,
        Photons((1,) * 4, overlap=0.9),
        {"herald": {0: 0, 1: 1}, "efficiency": 0.2, "postselect": 3},
    ),
    "function": (U3, Photons((1, 1, 1)), {"dark_counts": 0.1, "postselect": lambda counts: counts[0] > counts[2]}),
    "at least": (U4, Photons((1,) * 4), {"efficiency": 0.1, "postselect": Sum((0, 1, 2, 3), ">=", 3)}),
    "at most": (U4, Photons((1,) * 4), {"efficiency": 0.9, "postselect": Sum((0, 1, 2, 3), "<=", 2)}),
}


@pytest.fixture
def never_listed(monkeypatch):
    monkeypatch.setattr(shots, "_is_listed_within", lambda *args: False)


def sampler_of(experiment):
    setup = experiment._setup
    return Design(setup.light.emitters, setup.matrix[:, setup.light.inputs], setup.detectors).sampler()


def spread(n, modes, **likeness):
    return Photons([1] * n + [0] * (modes - n), **likeness)


@pytest.mark.parametrize("case", CASES)
def test_samples_follow_the_listed_distribution(case, never_listed):
    matrix, photons, options = CASES[case]
    experiment = Experiment(matrix, photons, **options)
    samples = experiment.sample(40_000, seed=1)
    assert ref.chi_square_p(samples, experiment.distribution()) > 1e-4
    assert (experiment.sample(30, seed=1) == samples[:30]).all()


def test_a_ceiling_comes_after_the_pixels(never_listed):
    setup = Experiment(U3, Photons((3, 2, 1)), pixels=[4, None, 3], postselect=4)._setup
    setup = setup.with_detectors(replace(setup.detectors, ceilings=(2, 2, None)))
    assert ref.chi_square_p(np.vstack(list(shot_chunks(setup, 20_000, 1))), setup.distribution()) > 1e-4


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 99),
    occupations=st.sampled_from([(1, 1, 1), (2, 1, 0), (0, 1, 1), (1, 0, 2)]),
    kind=st.sampled_from(["overlap", "gram", "states"]),
    emission=st.sampled_from([{}, DOT, {"brightness": 0.6}]),
    noise=st.sampled_from([{}, {"threshold": True}, {"dark_counts": 0.1, "pixels": [2, None, 1]}]),
    selection=st.sampled_from([{}, {"postselect": 2}, {"herald": {1: 1}}, {"detectors": [(0, 2)], "herald": {1: 0}}]),
)
def test_random_combinations(seed, occupations, kind, emission, noise, selection):
    assume("detectors" not in selection or "pixels" not in noise)
    n = sum(occupations)
    likeness = {"overlap": seed / 99, "gram": ref.random_gram(n, 2 + seed % 2, seed), "states": MIXED[:n]}[kind]
    photons = Photons(occupations, **{kind: likeness}, **emission)
    experiment = Experiment(ref.lossy(3, 3, seed), photons, **noise, **selection)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shots, "_is_listed_within", lambda *args: False)
        assert ref.chi_square_p(experiment.sample(10_000, seed), experiment.distribution()) > 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_what_is_left_of_the_circuit_has_no_gain(seed):
    """Also where some paths lose nothing, and where few modes are watched."""
    before, after = np.random.default_rng(seed).uniform(0.3, 1.3, (2, 12)).clip(max=1)
    rows = (after[:, None] * ref.haar(12, seed) * before)[: 2 + 2 * seed, :7]
    survival = sampler.survival(rows, np.ones(7, bool))
    assert survival.max() <= 1 and np.linalg.norm(rows / np.sqrt(survival), 2) < 1 + 1e-10
    assert survival.prod() < np.linalg.norm(rows, 2) ** 14 * (1 + 1e-10)
    np.testing.assert_allclose(sampler.survival(ref.haar(12, seed) * before, np.ones(12, bool)), before**2)


def test_forty_photons_have_the_exact_covariance():
    """Entry by entry, and along the part that comes from interference, where an error of a seventh would show."""
    photons = spread(40, 48, gram=0.15 * ref.random_gram(40, 3) + 0.8 + 0.05 * np.eye(40), brightness=0.9, g2=0.05)
    experiment = Experiment(ref.haar(48), photons, efficiency=0.2)
    deviations = experiment.sample(40_000, seed=1) - experiment.mean_counts()
    exact = experiment.covariance()
    assert np.abs(deviations.mean(axis=0) / np.sqrt(exact.diagonal() / len(deviations))).max() < 4.5

    classical = Experiment(ref.haar(48), spread(40, 48, overlap=0, brightness=0.9, g2=0.05), efficiency=0.2)
    interference = exact - classical.covariance()
    witness = ((deviations @ interference) * deviations).sum(axis=1)
    error = witness.std() / math.sqrt(len(witness))
    assert abs(witness.mean() - (interference * exact).sum()) < 4 * error
    assert (interference**2).sum() > 30 * error
    errors = np.sqrt((deviations**2).T @ deviations**2) / len(deviations)
    assert np.abs((deviations.T @ deviations / len(deviations) - exact) / errors).max() < 5


@pytest.mark.parametrize(
    ("photons", "options", "total"),
    [
        (spread(100, 100), {"efficiency": 0.1}, 10),
        (spread(100, 100, gram=np.kron(np.eye(25), ref.random_gram(4, 2))), {}, 100),
        (spread(100, 100, gram=0.05 * ref.random_gram(100, 1) + 0.95 * np.eye(100)), {}, 100),
        (spread(40, 100, states=[np.diag([0.1, *0.9 * np.eye(40)[k]]) for k in range(40)]), {}, 40),
        (Photons([10] * 100, overlap=0), {}, 1000),
        (Photons([500] + [0] * 99), {}, 500),
        (spread(100, 100), {"postselect": 6}, None),
        (spread(100, 100), {"efficiency": 0.9, "postselect": 6}, 6),
        (spread(100, 100, g2=0.02), {"efficiency": 1e-3, "threshold": True, "postselect": 10}, 10),
    ],
)
def test_only_photons_that_survive_and_interfere_count(photons, options, total):
    experiment = Experiment(ref.haar(100), photons, **options)
    if total is None:
        with pytest.raises(SfsunError, match="never happens"):
            experiment.sample(1)
    else:
        assert experiment.sample(200, seed=1).sum(axis=1).mean() == pytest.approx(total, rel=0.08)


def test_coincidences_take_the_work_of_lossless_shots():
    def work(**options):
        sampler = sampler_of(Experiment(ref.haar(40), spread(8, 40), **options))
        rows, seconds = sampler.draw(2000, np.random.default_rng(0), 1.0, np.zeros(1, np.uint8))
        assert rows.sum() == 8 * 2000
        return seconds

    assert work(efficiency=0.1, postselect=8) < 1.1 * work()
    assert work(efficiency=0.1, postselect=8, threshold=True) < 4 * work()


def test_the_limit_goes_by_the_mean_cost():
    """The mean of 2^survivors is (1 + η)^N, far above its typical value 2^(ηN)."""
    seconds = [
        sampler_of(Experiment(ref.haar(100), spread(100, 100), efficiency=e)).event_seconds() for e in (0.2, 0.3)
    ]
    assert seconds[1] / seconds[0] == pytest.approx((1.3 / 1.2) ** 100 * math.log(1.3) / math.log(1.2), rel=0.01)
    with pytest.raises(SizeError, match="average shot of 100 photons"):
        Experiment(ref.haar(100), spread(100, 100), efficiency=0.3).sample(1)


def test_what_would_not_fit_is_refused(monkeypatch):
    crowded = Photons([14, 1] + [0] * 28, gram=ref.random_gram(15), brightness=0.9)
    with pytest.raises(SizeError, match="share an input"):
        Experiment(ref.haar(30), crowded).sample(1)
    monkeypatch.setenv("SFSUN_MAX_SECONDS", "1e30")
    with pytest.raises(SizeError, match="more than 64 photons"):
        Experiment(ref.haar(65), Photons((1,) * 65)).sample(1)


@pytest.mark.parametrize("postselect", [None, lambda counts: True])
def test_a_herald_that_never_fires_ends_in_an_error(postselect, monkeypatch, never_listed):
    monkeypatch.setenv("SFSUN_MAX_SECONDS", "0.2")
    with pytest.raises(SizeError, match="None of the events"):
        Experiment(ref.SPLITTER, Photons((1, 1)), herald={0: 1}, postselect=postselect).sample(1)


@pytest.mark.parametrize(
    ("photons", "options"),
    [
        (Photons((1, 1, 1), gram=ref.random_gram(3)), {"efficiency": 0.7, "herald": {0: 1}}),
        (Photons((2, 1, 0), states=MIXED[:3], brightness=0.5), {"threshold": True}),
    ],
)
def test_the_symmetric_sector(photons, options):
    experiment = Experiment(U3, photons, **options)
    part = experiment.decompose()[3,]
    expected = {outcome: p / part.probabilities.sum() for outcome, p in part.items()}
    assert ref.chi_square_p(experiment.sample(20_000, 1, sector=(3,)), expected) > 1e-4


def test_the_symmetric_sector_needs_no_list():
    fourier = Experiment(np.fft.fft(np.eye(18), norm="ortho"), Photons((1,) * 18, overlap=0))
    assert (fourier.sample(30, seed=0, sector=(18,)) @ range(18) % 18 == 0).all()


def test_dark_counts_are_added_to_listed_outcomes():
    experiment = Experiment(ref.SPLITTER, BosonState({(2, 0): 1, (0, 2): 1j}), dark_counts=[0.2, 0.4], pixels=[2, None])
    samples = experiment.sample(20_000, seed=1)
    assert ref.chi_square_p(samples, experiment.distribution()) > 1e-4
    assert (experiment.sample(30, seed=1) == samples[:30]).all()


@pytest.mark.parametrize("photons", [0, 1])
def test_dark_counts_have_no_cut(photons):
    samples = Experiment([[1]], Photons((photons,)), dark_counts=30).sample(20_000, seed=1)
    assert ref.chi_square_p(samples, {(k + photons,): poisson.pmf(k, 30) for k in range(200)}) > 1e-4


def test_dark_counts_alone_can_make_up_a_total(never_listed):
    """An event of probability 1e-300 or so. Each count is on the first detector with the chance 1/4."""
    samples = Experiment(np.eye(2), Photons((1, 0)), dark_counts=[1e-3, 3e-3], postselect=81).sample(2000, seed=1)
    assert (samples.sum(axis=1) == 81).all() and samples[:, 0].mean() == pytest.approx(21, abs=0.4)
