"""Tensor products and Clebsch-Gordan coefficients."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.physics.wigner import clebsch_gordan as sympys

from sfsun import Irrep, SfsunError, SizeError, character, clebsch_gordan, d_matrix, tensor_product
from tests import references as ref


@st.composite
def two_irreps(draw, widest):
    n = draw(st.integers(1, len(widest)))
    parts = st.lists(st.integers(-1, widest[n - 1] - 1), min_size=n, max_size=n)
    chain = draw(st.permutations(range(n)))
    return [Irrep(partition=sorted(draw(parts), reverse=True), chain=chain) for _ in range(2)]


def test_two_octets():
    octet = Irrep(dynkin=(1, 1))
    found = {c.dynkin: (c.dim, count) for c, count in tensor_product(octet, octet).items()}
    assert found == {(0, 0): (1, 1), (1, 1): (8, 2), (3, 0): (10, 1), (0, 3): (10, 1), (2, 2): (27, 1)}


@settings(max_examples=40)
@given(two_irreps((6, 6, 6, 5, 4, 3)))
def test_characters_multiply(pair):
    a, b = pair
    found, U = tensor_product(a, b), ref.haar(a.n) + 0.2 * ref.gaussian(a.n, a.n)
    assert sum(count * c.dim for c, count in found.items()) == a.dim * b.dim
    terms = [count * character(c, U) for c, count in found.items()]
    assert abs(sum(terms) - character(a, U) * character(b, U)) < 1e-10 * np.abs(terms).sum()


def test_products_of_irreps_that_cannot_be_listed():
    adjoint, huge = Irrep(partition=(1, -1), n=40), Irrep(partition=(10**9, 5, 0))
    assert tensor_product(adjoint, adjoint)[adjoint] == 2
    assert len(tensor_product(huge, Irrep(partition=(1, 0, 0)))) == 3


@settings(max_examples=12)
@given(two_irreps((5, 5, 3, 2)))
def test_the_coefficients_take_d_times_d_apart(pair):
    a, b = pair
    U = ref.haar(a.n) + 0.2 * ref.gaussian(a.n, a.n)
    product, columns = np.kron(d_matrix(a, U), d_matrix(b, U)), []
    for c, count in tensor_product(a, b).items():
        copies = clebsch_gordan(a, b, c)
        assert copies.shape == (count, a.dim, b.dim, c.dim)
        for copy in copies.reshape(count, -1, c.dim):
            np.testing.assert_allclose(product @ copy, copy @ d_matrix(c, U), atol=1e-11 * np.abs(product).max())
            columns.append(copy)
    whole = np.hstack(columns)
    np.testing.assert_allclose(whole.T @ whole, np.eye(a.dim * b.dim), atol=1e-13)


@pytest.mark.parametrize(("p", "q", "r"), [(1, 1, 0), (2, 1, 1), (3, 4, 3), (4, 4, 2), (120, 110, 100)])
def test_su2_agrees_with_sympy(p, q, r):
    """In the last case, lowering alone leaves no digit, and the coefficient that fixes the sign is near 1e-9."""
    full = (p + q - r) // 2
    [found] = clebsch_gordan(Irrep(dynkin=(p,)), Irrep(dynkin=(q,)), Irrep(partition=(r + full, full)))
    j1, j2, j3 = (sympy.Rational(twice, 2) for twice in (p, q, r))
    for i in range(0, p + 1, 1 + p // 7):
        for k in range(0, r + 1, 1 + r // 5):
            expected = np.zeros(q + 1)
            if 0 <= (j := k + full - i) <= q:
                expected[j] = sympys(j1, j2, j3, j1 - i, j2 - j, j3 - k)
            np.testing.assert_allclose(found[i, :, k], expected, rtol=0, atol=1e-13)


def test_the_gauge_of_three_copies():
    big = Irrep(partition=(2, 0, -2))
    copies = clebsch_gordan(big, big, big)
    highest = copies[..., 0].reshape(3, -1)
    firsts = [np.flatnonzero(row)[0] for row in highest]
    assert firsts[0] < firsts[1] < firsts[2] and (highest[range(3), firsts] > 0).all()
    shifted = clebsch_gordan(Irrep(dynkin=(2, 2)), big, Irrep(dynkin=(2, 2)))
    np.testing.assert_array_equal(shifted, copies)


def test_an_irrep_and_its_dual_pair_off_with_the_stated_signs():
    irrep, U = Irrep(partition=(3, 1, 0, -1)), ref.gaussian(4, 4)
    pairing = np.zeros((irrep.dim, irrep.dim))
    for i, state in enumerate(irrep.states):
        partner = irrep.dual.state([[-entry for entry in reversed(row)] for row in state.pattern])
        pairing[i, irrep.dual.index(partner)] = (-1) ** (sum(map(sum, state.pattern)) % 2)
    expected = pairing.T @ d_matrix(irrep, np.linalg.inv(U).T) @ pairing
    np.testing.assert_allclose(d_matrix(irrep.dual, U), expected, atol=1e-11 * np.abs(expected).max())
    [singlet] = clebsch_gordan(irrep, irrep.dual, Irrep(partition=(), n=4))
    np.testing.assert_allclose(singlet[..., 0] * math.sqrt(irrep.dim), pairing * pairing[0].sum(), atol=1e-13)


def test_an_irrep_that_is_absent_has_no_copies():
    three = Irrep(partition=(1, 0, 0))
    assert clebsch_gordan(three, three, Irrep(partition=(3, 0, -1))).shape == (0, 3, 3, 24)
    assert clebsch_gordan(three, three, three).shape == (0, 3, 3, 3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda a: clebsch_gordan(a, a, a), SfsunError, r"Irrep\(partition=\(3, 2, 1\)\)"),
        (lambda a: clebsch_gordan(a, a, Irrep(partition=(4, 2, 0), chain=(1, 0, 2))), SfsunError, "c has chain"),
        (lambda a: tensor_product(a, Irrep(dynkin=(1,))), SfsunError, r"b of SU\(2\)"),
        (lambda a: tensor_product(a, (1, 1)), SfsunError, "b must be an Irrep"),
        (lambda a: tensor_product(*[Irrep(dynkin=(10**6,) * 3)] * 2), SizeError, "tensor product"),
        (lambda a: clebsch_gordan(*[Irrep(partition=(40, 0, -40))] * 3), SizeError, "Coupling"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call(Irrep(dynkin=(1, 1)))
