import math

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from sfsun import BosonState, Irrep, SfsunError, SizeError, boson_state, d_function, d_matrix
from sfsun.bosons import realization
from sfsun.bosons.canonical import exact_state
from sfsun.bosons.realization import ExactState
from sfsun.irreps.partitions import hook_product
from sfsun.plugin import sf
from tests import references as ref


@pytest.mark.parametrize("chain", [None, (2, 0, 1)])
def test_a_canonical_state_has_one_component(chain):
    for state in Irrep(partition=(3, 1, 0), chain=chain).states:
        highest = Irrep(partition=(3, 1)).states[0]
        assert boson_state(state).components(chain=chain) == {(3, 1): {(state, highest): pytest.approx(1)}}


@given(st.lists(st.lists(st.integers(0, 8), min_size=0, max_size=4), min_size=1, max_size=4), st.integers(0, 99))
def test_components_rebuild_the_polynomial(terms, seed):
    """|λ, P, Q⟩ is D_PQ(a†) over the root of the hook product; both sides are evaluated at a random matrix."""
    keys = {tuple(map(tuple, np.bincount(term, minlength=9).reshape(3, 3).tolist())) for term in map(np.int64, terms)}
    state, point = BosonState(dict(zip(keys, ref.gaussian(len(keys), seed=seed)))), ref.haar(3, seed) * [1, 0.7, 1.2]
    direct = sum(
        c * np.prod(point**key) / math.sqrt(math.prod(map(math.factorial, sum(key, ()))))
        for key, c in state.amplitudes.items()
    )
    pieces = [(parts, *pair, c) for parts, block in state.components().items() for pair, c in block.items()]
    rebuilt = sum(
        c * d_function(p, q, point, "polynomial") / math.sqrt(hook_product(parts)) for parts, p, q, c in pieces
    )
    assert rebuilt == pytest.approx(direct, abs=1e-12)
    assert sum(abs(c) ** 2 for *_, c in pieces) == pytest.approx(1)


def test_there_and_back_through_the_stock_fock_backend():
    irrep, U = Irrep(partition=(3, 1)), ref.haar(2, 4)
    boson = boson_state(irrep.states[1])
    result = sf.Engine("fock", backend_options={"cutoff_dim": boson.cutoff}).run(boson.program(U))
    found = BosonState.from_ket(result.state, species=2).components()[3, 1]
    np.testing.assert_allclose(
        [found[row, irrep.states[0]] for row in irrep.states], d_matrix(irrep, U)[:, 1], atol=1e-13
    )


def test_many_photons_keep_their_digits():
    found = BosonState({((40, 0), (0, 40)): 1}).components()
    weights = [sum(abs(c) ** 2 for c in found[parts].values()) for parts in ((80,), (40, 40))]
    assert weights == pytest.approx([1 / math.comb(80, 40), 1 / 41], rel=1e-9, abs=1e-27)


def test_amplitudes_are_normalised():
    state = BosonState({(2, 0): 3, (0, 2): 4j})
    assert state.amplitudes == {((2,), (0,)): pytest.approx(0.6), ((0,), (2,)): pytest.approx(0.8j)}
    assert complex(state.polynomial().coeff(sympy.Symbol("a_1_0"), 2)) == pytest.approx(0.8j / 2**0.5)


@pytest.mark.parametrize(
    "amplitudes",
    [{}, [1], {(1, 0): 0}, {(1, 0): 1, (1,): 1}, {(1, -1): 1}, {(1, 0): np.nan}, {(1,): "1"}, {(): 1}, {((),): 1}],
)
def test_bad_amplitudes(amplitudes):
    with pytest.raises(SfsunError):
        BosonState(amplitudes)


def test_a_truncated_or_oversized_ket_is_refused():
    with pytest.raises(SfsunError, match=r"0\.5"):
        BosonState.from_ket([0.5, 0.5])
    with pytest.raises(SizeError):
        BosonState({(1,) * 20: 1}).program()


def test_amplitudes_at_the_ends_of_the_floats():
    for size in (1e-320, 1.5e308):
        state = BosonState({(1, 0): complex(size, size), (0, 1): size})
        assert list(state.amplitudes.values()) == pytest.approx([(1 + 1j) / 3**0.5, 1 / 3**0.5], rel=1e-15)
    with pytest.raises(SfsunError, match="squared norm"):
        BosonState.from_ket([1e200 + 1e200j, 1e200])


def test_a_small_term_keeps_its_components():
    [block] = BosonState({(1, 0): 1, (0, 1): 1e-30}).components().values()
    assert sorted(map(abs, block.values())) == pytest.approx([1e-30, 1], rel=1e-14, abs=0)


def test_an_amplitude_whose_square_underflows():
    state = ExactState({((1, 0),): 10**200, ((0, 1),): -1}, 10**400 + 1)
    assert list(state.amplitudes().values()) == pytest.approx([1, -1e-200], rel=1e-15, abs=0)


def test_components_of_sixty_bosons_are_clebsch_gordan_coefficients():
    """Two spins of 15 in opposite states have total spin j with weight (2j + 1) 30!² / ((30 − j)! (31 + j)!)."""
    found = BosonState({((30, 0), (0, 30)): 1}).components()
    for j in range(31):
        weight = (2 * j + 1) * math.factorial(30) ** 2 / (math.factorial(30 - j) * math.factorial(31 + j))
        [value] = found[(30 + j, 30 - j) if j < 30 else (60,)].values()
        assert abs(value) == pytest.approx(weight**0.5, abs=1e-13)


def test_a_state_made_in_short_calls_is_the_same(monkeypatch):
    pattern = Irrep(partition=(4, 3, 2, 0)).states[40].pattern
    at_once = exact_state.__wrapped__(pattern)
    monkeypatch.setattr(realization, "_TERMS_PER_CALL", 0)
    assert exact_state.__wrapped__(pattern) == at_once
