"""Jobs for comparing the estimates of D-functions, characters, immanants and boson states with what they take.

An estimate includes the tables of its irrep, so each job starts from an empty cache.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import sympy

import sfsun
from benchmarks.timing import RANDOM, haar
from sfsun import Irrep
from sfsun.bosons import canonical, schur_transform
from sfsun.core import memo
from sfsun.core.limits import Cost
from sfsun.dfunctions import factorization, immanants, methods, symbolic
from sfsun.dfunctions import symbolic as symbolic_immanants
from sfsun.dfunctions.request import Request
from sfsun.irreps import clebsch_gordan, patterns, schur

Row = tuple[str, Cost, Callable[[], object]]

# (partition, n) for whole matrices, and for the block of four states from the middle of the basis
WHOLE = {
    "polynomial": [((60,), 2), ((6, 3), 3), ((3, 1), 5), ((4,), 7)],
    "permanent": [((12,), 2), ((6, 3), 3), ((3, 1), 5)],
    "fock": [((20,), 2), ((4, 2), 3), ((3, 1), 5)],
    "exponential": [((400,), 2), ((14, 7), 3), ((2,), 16)],
    "factorization": [((1000,), 2), ((28, 14), 3), ((4, 3, 2, 1), 5), ((3, 1), 10), ((3,), 24), ((8,), 7)],
    "recursion": [((300,), 2), ((20, 10), 3), ((4, 3, 2, 1), 5), ((4,), 12)],
}
BLOCKS = {
    "polynomial": [((300,), 2), ((16, 8), 3), ((4, 3, 2), 6), ((6,), 30)],
    "factorization": [((40, 20), 3), ((8, 5, 3, 1), 5), ((6, 1), 12), ((3,), 60)],
    "recursion": [((40, 20), 3), ((8, 5, 3, 1), 5), ((30, 2), 8), ((1,) * 12, 30)],
}


def rows() -> Iterator[Row]:
    _compile()
    for group in (_d_functions, _couplings, _characters, _immanants, _states):
        for name, estimated, run in group():
            yield name, estimated, partial(_cold, run)


def _cold(run: Callable[[], object]) -> object:
    memo.clear()
    return run()


def _compile() -> None:
    """Estimates leave out compiling, so every kernel runs once beforehand."""
    for n, method in ((2, "fock"), (3, "fock"), (5, "fock"), (3, "permanent"), (3, "exponential")):
        sfsun.d_matrix(Irrep(partition=(4,), n=n), haar(n), method)
    for parts in ((9, 1), (2,) + (1,) * 8):
        states = Irrep(partition=parts, n=10).states_with((1,) * 10)
        sfsun.d_block(states, states, haar(10), "recursion")
    for count in (1, 2, 40):
        sfsun.d_matrix(Irrep(dynkin=(1, 1)), haar(3, count))
    sfsun.d_matrix(Irrep(dynkin=(2, 0)), haar(3))
    sfsun.d_apply(Irrep(dynkin=(1, 1)), haar(3), np.ones(8))
    for parts in ((3,), (2, 1), (1, 1, 1), (5, 5)):
        sfsun.immanant(haar(sum(parts)), parts)
        sfsun.immanant(np.ones((sum(parts), sum(parts))), parts)


def _middle(irrep: Irrep, count: int) -> list[sfsun.BasisState]:
    return [irrep.states[irrep.dim * (k + 1) // (count + 1)] for k in range(count)]


def _block(method: str, states: list[sfsun.BasisState], name: str) -> Row:
    irrep, patterns = states[0].irrep, tuple(state.pattern for state in states)
    estimated = methods.load(method).cost(Request(irrep.partition, patterns, patterns))
    return f"d_block, {method}, {name}", estimated, partial(sfsun.d_block, states, states, haar(irrep.n), method)


def _d_functions() -> Iterator[Row]:
    for method, sizes in WHOLE.items():
        for parts, n in sizes:
            irrep = Irrep(partition=parts, n=n)
            estimated = methods.load(method).cost(Request(irrep.partition))
            yield f"d_matrix, {method}, {parts} of {n}", estimated, partial(sfsun.d_matrix, irrep, haar(n), method)
    for method, sizes in BLOCKS.items():
        for parts, n in sizes:
            yield _block(method, _middle(Irrep(partition=parts, n=n), 4), f"{parts} of {n}")
    for method, n in (("polynomial", 12), ("factorization", 9)):
        yield _block(method, Irrep(partition=(n - 1, 1), n=n).states_with((1,) * n), f"one boson on each of {n}")
    for parts in ((19, 1), (14, 2), (9, 2, 1), (2, 2) + (1,) * 16):
        n = sum(parts)
        yield _block("recursion", Irrep(partition=parts, n=n).states_with((1,) * n), f"{parts[:3]}, one on each of {n}")
    for parts, count in (((2, 1, 0), 200_000), ((4, 2, 0), 10_000), ((12, 0), 30_000), ((6, 3, 0), 2000)):
        estimated = factorization.cost(Request(parts, count=count))
        run = partial(sfsun.d_matrix, Irrep(partition=parts), np.tile(haar(len(parts), 100), (count // 100, 1, 1)))
        yield f"d_matrix, {count:,} matrices, {parts}", estimated, run
    for parts, n, count in (
        ((30, 15), 3, 200),
        ((9, 6, 4, 2), 5, 4),
        ((4,), 30, 4),
        ((100, 50), 3, 1),
        ((5000,), 2, 2),
    ):
        irrep = Irrep(partition=parts, n=n)
        run = partial(sfsun.d_apply, irrep, haar(n), np.ones((irrep.dim, count)))
        yield f"d_apply, {count} vectors, {parts} of {n}", factorization.apply_cost(irrep.partition, count), run
    for parts, n in (((12,), 2), ((3, 1), 3), ((2, 1), 4)):
        irrep = Irrep(partition=parts, n=n)
        estimated = symbolic.cost(Request(irrep.partition))
        yield f"d_polynomial_matrix, {parts} of {n}", estimated, partial(sfsun.d_polynomial_matrix, irrep)
    for parts, occupations in (((4, 2), (1,) * 6), ((7,), (1,) * 7), ((10, 5), (5, 5, 5))):
        irrep = Irrep(partition=parts, n=len(occupations))
        state = irrep.states_with(occupations)[-1]
        estimated = symbolic.cost(Request(irrep.partition, (state.pattern,), (state.pattern,)))
        yield f"d_polynomial, {parts} on {occupations}", estimated, partial(sfsun.d_polynomial, state, state)
    for parts, n in (((160, 80), 3), ((9, 6, 4, 2), 5), ((4,), 40)):
        irrep = Irrep(partition=parts, n=n)
        estimated = patterns.cost(irrep.partition, 0, n - 1)
        yield f"generator, {parts} of {n}", estimated, partial(irrep.generator, 0, n - 1)


def _couplings() -> Iterator[Row]:
    for parts, target in (((150, 0), (225, 75)), ((8, 4, 0), (12, 8, 4)), ((2, 1, 0, 0, 0, 0), (3, 2, 1, 0, 0, 0))):
        a, c = Irrep(partition=parts), Irrep(partition=target)
        estimated = clebsch_gordan.cost(parts, parts, target, sfsun.tensor_product(a, a)[c])
        yield f"clebsch_gordan, {parts} twice to {target}", estimated, partial(sfsun.clebsch_gordan, a, a, c)


def _characters() -> Iterator[Row]:
    for parts, n, count in (((4, 2), 3, 50_000), ((50,), 300, 1), ((300,), 2, 30_000), ((10**9,), 3, 1000)):
        irrep = Irrep(partition=parts, n=n)
        run = partial(sfsun.character, irrep, np.array([haar(n)] * count))
        yield f"character, {count:,} matrices, {parts} of {n}", schur.cost(irrep.partition, count), run


def _immanants() -> Iterator[Row]:
    for parts in ((26,), (1,) * 1000, (9, 9), (21, 1), (6, 5, 4, 2), (2,) * 9):
        run = partial(immanants._in_floats, haar(sum(parts)), parts)
        yield f"immanant, {len(parts)} rows of up to {parts[0]}", immanants._floats_cost(parts), run
    for parts in ((7, 7), (4, 3, 3, 2), (14,)):
        n = sum(parts)
        run = partial(immanants._in_integers, haar(n), parts)
        yield f"immanant without rounding, {parts}", immanants._integers_cost(parts, 64 * n, is_complex=True), run
    for parts, symbols in (((4, 2), 36), ((4, 3), 49), ((5, 4, 2), 0), ((5, 4), 2)):
        n = sum(parts)
        names = sympy.symbols(f"a:{symbols}")
        matrix = sympy.Matrix(n, n, [*names, *RANDOM.integers(1, 9, n * n - symbols).tolist()])
        run = partial(sfsun.immanant, matrix, parts)
        yield f"immanant, {symbols} symbols, {parts}", symbolic_immanants._immanant_cost(matrix, parts), run


def _states() -> Iterator[Row]:
    for parts, n in (((200,), 2), ((10, 5), 3), ((3, 2, 1), 5), ((2, 1), 10), ((3,), 14)):
        irrep = Irrep(partition=parts, n=n)
        yield f"boson_basis, {parts} of {n}", canonical.basis_cost(irrep.partition), partial(sfsun.boson_basis, irrep)
    for parts, n in (((120, 60), 3), ((10, 7, 4), 4), ((5, 3, 2, 1), 8), ((1,) * 8, 8)):
        [state] = _middle(Irrep(partition=parts, n=n), 1)
        yield f"boson_state, {parts} of {n}", canonical.state_cost(state.pattern), partial(sfsun.boson_state, state)
    apart = [
        tuple(map(tuple, (count * np.eye(n, dtype=int)).tolist())) for count, n in ((60, 2), (6, 3), (1, 8), (2, 5))
    ]
    states = [{key: 1.0} for key in [*apart, ((1, 0), (0, 1)) * 6]]
    states.append(sfsun.boson_state(Irrep(partition=(4, 2, 1), n=7).states_with((1,) * 7)[5]).amplitudes)
    for amplitudes in states:
        species, sites = schur_transform.margins(next(iter(amplitudes)))
        name = f"Schur transform, {len(amplitudes)} terms, {species} on {sites}"
        yield name, schur_transform.expansion_cost(amplitudes), partial(schur_transform.expand, amplitudes)
