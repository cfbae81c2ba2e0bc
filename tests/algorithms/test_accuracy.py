"""Rare events keep their digits, against closed forms and exact fractions."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import BosonState, Experiment, Photons, SfsunError, SizeError
from sfsun.algorithms import in_balls, plan
from tests import references as ref
from tests.experiments.test_known_values import twin_fock


def relative(value, digits=9):
    return pytest.approx(value, rel=10.0**-digits, abs=0)


def test_a_superposition_of_photon_numbers_with_loss():
    pairs = BosonState({(0, 0): 1, (1, 1): 0.3, (2, 2): 0.09})
    assert Experiment(ref.SPLITTER, pairs, efficiency=0.7).probability((2, 0)) == pytest.approx(
        0.020893384027, abs=1e-12
    )


@pytest.mark.parametrize("overlap", [1, 0.6])
def test_a_photon_that_cannot_be_lost_is_never_missing(overlap):
    for seed in range(20):
        experiment = Experiment(ref.haar(2, seed) * [1, 0.8], Photons((1, 1), overlap=overlap))
        assert experiment.probability((0, 0)) == 0
        with pytest.raises(SfsunError, match="never happens"):
            Experiment(experiment.matrix, experiment.photons, postselect=0).distribution()


@pytest.mark.parametrize("n", [20, 100])
def test_coincidences_under_heavy_loss_are_the_lossless_ones(n):
    experiment = Experiment(ref.SPLITTER, Photons((n, n)), efficiency=0.1, postselect=2 * n)
    np.testing.assert_allclose(experiment.distribution().probabilities, twin_fock(n), atol=1e-13)
    assert experiment.success_probability() == relative(0.1 ** (2 * n))
    assert experiment.probability((n, n)) == relative(twin_fock(n)[n])


def test_an_event_too_rare_for_floats_is_refused_as_such():
    with pytest.raises(SfsunError, match="floats cannot hold"):
        Experiment(ref.SPLITTER, Photons((200, 200)), efficiency=0.1, postselect=400).distribution()


def test_sectors_of_nearly_all_photons_under_heavy_loss():
    """Loss that is the same everywhere only scales the events with one total."""
    photons = Photons((12, 12), gram=[[1, 0.8], [0.8, 1]])
    faint, bright = (
        Experiment(ref.SPLITTER, photons, efficiency=eta, postselect=23).decompose() for eta in (1e-3, 0.96)
    )
    assert faint.success_probability == relative(24 * 1e-69 * 0.999)
    assert max(ref.distance(faint[parts], bright[parts]) for parts in faint) < 1e-13


@pytest.mark.parametrize("delay", [1e-3, 1e-5, 1e-6])
def test_the_bottom_of_the_dip(delay):
    photons, expected = Photons((1, 1), delays=[0, delay], bandwidth=1), -math.expm1(-(delay**2)) / 2
    assert Experiment(ref.SPLITTER, photons).probability((1, 1)) == relative(expected)
    assert Experiment(ref.SPLITTER, photons).sectors((1, 1))[1, 1] == relative(expected)
    heralded = Experiment(ref.SPLITTER, photons, herald={0: 1})
    assert heralded.success_probability() == relative(expected)
    assert heralded.decompose().weights == pytest.approx({(2,): 0, (1, 1): 1}, abs=1e-12)


@pytest.mark.parametrize("mixed", [False, True])
def test_what_follows_a_nearly_forbidden_herald(mixed):
    """After a coincidence in the dip, the photon that goes on is equally likely either of the two."""
    circuit = np.eye(3, dtype=complex)
    circuit[:2, :2] = ref.SPLITTER
    circuit[1:] = ref.haar(2) @ circuit[1:]
    states = [[1, 0], [1, 1e-6], [1, 0] if not mixed else np.diag([0.75, 0.25])]
    experiment = Experiment(circuit, Photons((1, 1, 1), states=states), herald={0: 1})
    third = [[1, 0] if not mixed else np.diag([0.75, 0.25])]
    expected = Experiment(ref.haar(2), Photons((1, 1), states=[np.eye(2) / 2, *third])).distribution()
    assert ref.distance({k[1:]: p for k, p in experiment.distribution().items()}, expected) < 1e-9
    assert experiment.probability((1, 1, 1)) == pytest.approx(expected[1, 1], abs=1e-9)
    assert sum(experiment.sectors((1, 1, 1)).values()) == pytest.approx(expected[1, 1], abs=1e-9)


def test_a_nearly_forbidden_event_of_light_with_several_photon_numbers():
    """One emitter fails half of the time, and only with both can each of two lossless outputs be lit."""
    photons = Photons((1, 1), delays=[0, 1e-6], bandwidth=1, brightness=[1, 0.5])
    experiment = Experiment(ref.SPLITTER, photons, postselect=lambda outcome: min(outcome) > 0)
    assert experiment.decompose().success_probability == relative(1e-12 / 4)
    dark = Experiment(ref.haar(2), Photons((1, 0), g2=0.2), efficiency=[1, 0.5], dark_counts=0.1, herald={0: 0})
    assert sum(dark.sectors((0, 0)).values()) == relative(dark.distribution()[0, 0])


def test_a_herald_on_faint_outputs():
    amplitudes = np.array([[1], [1e-7], [2e-7]]) / math.sqrt(1 + 5e-14)
    experiment = Experiment(amplitudes, Photons([1]), herald={0: 0}, detectors=[1])
    assert experiment.success_probability() == relative(5e-14)
    assert experiment.distribution()[1,] == relative(0.2)


@pytest.mark.parametrize(
    ("circuit", "photons", "herald"),
    [
        (ref.SPLITTER, Photons((30, 30)), {0: 59}),
        (ref.TRITTER, Photons((1, 1, 1)), {0: 2, 1: 1}),
        (ref.SPLITTER, Photons((2, 2), states=[[1, 0], [0, 1], [1, 0], [0, 1]]), {0: 3}),
        (np.array([[math.cos(math.pi / 2), -1], [1, math.cos(math.pi / 2)]]), Photons((1, 0)), {0: 1}),
    ],
)
def test_a_rounded_zero_is_no_event(circuit, photons, herald):
    experiment = Experiment(circuit, photons, herald=herald)
    assert experiment.success_probability() == 0
    with pytest.raises(SfsunError, match="never happens"):
        experiment.distribution()


def test_a_large_nearly_forbidden_herald_is_refused_but_its_probability_is_not(monkeypatch):
    monkeypatch.setenv("SFSUN_MAX_SECONDS", "3")
    fourier, photons = np.fft.fft(np.eye(12), norm="ortho"), Photons((1,) * 12, overlap=1 - 1e-12)
    suppressed = (2, 0, *(1,) * 10)
    assert Experiment(fourier, photons).probability(suppressed) < 1e-13
    with pytest.raises(SizeError, match="floats lose its digits"):
        Experiment(fourier, photons, herald=dict(enumerate(suppressed))).distribution()


def test_the_far_tail_of_many_photons():
    """The second beam is k photons like the first, with binomial chances; those bunch by C(30 + k, k)."""
    v = Fraction(0.8) ** 2
    expected = sum(math.comb(30, k) * v**k * (1 - v) ** (30 - k) * math.comb(30 + k, k) for k in range(31))
    weak = np.array([[0.1, 0.1], [0.1, -0.1]])
    experiment = Experiment(weak, Photons((30, 30), gram=[[1, 0.8], [0.8, 1]]))
    assert experiment.probability((60, 0)) == relative(float(expected) * 0.01**60)
    assert sum(experiment.sectors((60, 0)).values()) == relative(float(expected) * 0.01**60)


@settings(max_examples=25)
@given(
    occupations=st.sampled_from([(1,) * 6, (3, 2, 1), (9, 8), (1, 1, 1, 1), (4, 4, 4)]),
    efficiency=st.sampled_from([1, 0.5, 1e-4]),
    lost=st.integers(0, 2),
    seed=st.integers(0, 999),
)
def test_floats_agree_with_balls(occupations, efficiency, lost, seed):
    m, n = len(occupations), sum(occupations)
    photons = Photons(occupations, gram=ref.random_gram(m, 2 + seed % 3, seed))
    experiment = Experiment(ref.haar(m, seed), photons, efficiency=efficiency)
    outcome = np.random.default_rng(seed).multinomial(n - lost * (efficiency < 1), np.full(m, 1 / m))
    setup = experiment._setup
    counting, state = setup.counting_matrix(setup.detectors.at(outcome)), setup.light.nominal
    [exact] = in_balls.probabilities(state, counting)
    assert experiment.probability(outcome) == relative(exact)
    for route in plan.ALGORITHMS:
        if route.applies(state, counting) and route.cost(state, counting).seconds < 0.02:
            assert route.probabilities(state, counting)[0] == relative(exact), route.name


def test_tables_print_no_noise():
    found = Experiment(ref.TRITTER, Photons((1, 1, 1), states=[[1, 0, 0], [1, 1, 0], [1, 1j, 1e-9]])).decompose()
    for table in (found[1, 1, 1], found.weights):
        assert str(table).splitlines()[-1].split()[-1] == "0"
    assert set(itertools.chain(*(line.split()[1:] for line in str(found[1, 1, 1]).splitlines()[2:]))) == {"0"}
    faint = Experiment(ref.SPLITTER, Photons((1, 1), visibility=1 - 2e-11 / 3)).distribution()
    assert str(faint).split()[-1] == "3.3e-12"
