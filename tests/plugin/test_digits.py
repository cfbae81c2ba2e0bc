"""States after rare results, and other small numbers, against closed forms."""

import math

import numpy as np
import pytest
from flint import acb, arb, ctx
from scipy.special import gammaln

from sfsun import SfsunError
from tests.programs import build, ops, run

DARK = (ops.MeasureFock(select=0), 0)


@pytest.mark.parametrize("angle", [1e-2, 1e-5, 1e-7, 1e-12])
def test_a_photon_that_has_barely_leaked_into_two_modes(angle):
    program = build(3, (ops.Fock(1), 0), (ops.BSgate(angle, 0), 0, 1), (ops.BSgate(2 * angle, 0), 0, 2), DARK)
    first, second = math.sin(angle) ** 2, (math.cos(angle) * math.sin(2 * angle)) ** 2
    p = first / (first + second)
    state = run(program).state
    assert state.is_pure and abs(state.ket()[0, 1, 0]) ** 2 == pytest.approx(p, rel=1e-13)
    assert state.reduced_dm(1) == pytest.approx(np.diag([1 - p, p]), rel=1e-13)
    assert state.mean_photon(1) == pytest.approx((p, p * (1 - p)), rel=1e-12)
    assert state.parity_expectation([1]) == pytest.approx(1 - 2 * p, rel=1e-12)
    assert state.fidelity([0, 1], 1) == pytest.approx(p, rel=1e-13)


@pytest.mark.parametrize("overlap", [1, 0.5])
def test_a_slight_loss_counts_after_a_rare_result(overlap):
    """The photon has left mode 0 by the splitter or by the loss, which are equally likely; a second looks on."""
    steps = [(ops.Fock(1), 0), (ops.LossChannel(1 - 2.0**-48), 0), (ops.BSgate(2.0**-24, 0), 0, 1), DARK]
    state = run(build(3, *steps, (ops.Fock(1), 2), (ops.LossChannel(0.5), 2)), overlap=overlap).state
    assert not state.is_pure
    assert dict(state.distribution())[0, 1, 1] == pytest.approx(0.25, rel=1e-12)
    assert state.fock_prob([0, 0, 1]) == pytest.approx(0.25, rel=1e-12)
    assert sum(state.sectors([0, 0, 0]).values()) == pytest.approx(0.25, rel=1e-12)
    assert state.decompose().total[0, 1, 0] == pytest.approx(0.25, rel=1e-12)


def test_tiny_amplitudes_keep_their_digits():
    state = run(build(2, (ops.Fock(3), 0), (ops.BSgate(1e-9, 0), 0, 1))).state
    assert state.ket()[0, 3] == pytest.approx(1e-27, rel=1e-13, abs=0)
    assert state.fidelity([0, 0, 1], 0) == pytest.approx(3e-18, rel=1e-13, abs=0)
    assert state.mean_photon(0)[1] == pytest.approx(3e-18, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    "gates",
    [[ops.BSgate(np.pi / 2, 0)], [ops.BSgate(), ops.BSgate()], [ops.MZgate(0, 1)], [ops.sMZgate(1, 1 + 2 * np.pi)]],
)
def test_the_rounding_left_by_a_swap_is_no_path(gates):
    with pytest.raises(SfsunError, match="never happens"):
        run(build(2, (ops.Fock(1), 0), *((gate, 0, 1) for gate in gates), (ops.MeasureFock(select=1), 0)))


def test_a_result_that_is_left_over_from_cancellation_gives_no_state():
    steps = [(ops.Fock(1), 0), (ops.Fock(1), 1), (ops.BSgate(np.pi / 4 + 1e-11, 0), 0, 1)]
    with pytest.raises(SfsunError, match=r"rounding"):
        run(build(2, *steps, (ops.MeasureFock(select=1), 0))).state.ket()


@pytest.mark.parametrize("photons", [60, 400])
def test_the_wigner_function_of_many_photons(photons):
    state, xvec = run(build(1, (ops.Fock(photons), 0))).state, np.linspace(0, 2.1 * photons**0.5, 9)
    with ctx.workprec(4000):
        exact = [float((acb(r).laguerre_l(photons).real * (-r / 2).exp()) / (2 * arb.pi())) for r in map(arb, xvec**2)]
    assert state.wigner(0, xvec, [0.0])[0] == pytest.approx(exact, abs=1e-12)
    poisson = math.exp(photons * math.log(photons) - photons - math.lgamma(photons + 1))
    assert state.fidelity_coherent([1j * photons**0.5]) == pytest.approx(poisson, rel=1e-11)


def test_the_wigner_function_of_a_bright_coherent_state_is_a_gaussian():
    alpha, n = 6 + 4j, np.arange(190)
    ket = np.exp(n * np.log(alpha) - abs(alpha) ** 2 / 2 - gammaln(n + 1) / 2)
    xvec, pvec = np.linspace(-15, 15, 21), np.linspace(-12, 12, 13)
    exact = np.exp(-((xvec - 12) ** 2 + (pvec[:, None] - 8) ** 2) / 2) / (2 * np.pi)
    assert run(build(1, (ops.Ket(ket), 0))).state.wigner(0, xvec, pvec) == pytest.approx(exact, abs=1e-12)
