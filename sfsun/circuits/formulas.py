"""Circuits as SymPy matrices, and a short form for polynomials in the sines, cosines and phases of their angles."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy import I, cos, exp, sin

from sfsun.circuits import operations
from sfsun.circuits.circuit import Circuit
from sfsun.circuits.operations import Operation, located
from sfsun.core import arguments
from sfsun.core.arguments import has_symbols
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost

_MOST_TERMS = 1500  # formulas with more are left as they are, since SymPy would take seconds to factorise them
_HIGHEST_DEGREE = 16  # in sines and cosines; beyond it, a polynomial in cos 2θ would lose many digits in floats
_LARGEST_DENOMINATOR = 360  # of a multiple of π that is taken as exact
_ENTRIES_PER_SECOND = 5e3  # of a row, through one gate
_SOME_VALUE = 0.5  # that every gate takes


def compact(formulas: Sequence[sympy.Expr], degree: int) -> list[sympy.Expr]:
    """The same polynomials of this `degree`, each as a sum over phases whose coefficients are factorised.

    For each angle θ, squares of cos θ and sin θ are written through cos 2θ, which makes a polynomial unique. A
    coefficient then takes the form of Wigner's d: powers of those two, times polynomials in cos 2θ.
    """
    if degree > _HIGHEST_DEGREE or not any(formula.has(sin, cos, exp) for formula in formulas):
        return list(formulas)
    counted: dict[sympy.Expr, int] = {}
    if sum(_term_count(formula, counted) for formula in formulas) > _MOST_TERMS:
        return list(formulas)
    return [_by_phases(formula) for formula in formulas]


def _by_phases(formula: sympy.Expr) -> sympy.Expr:
    by_phase = defaultdict(list)
    for term in sympy.Add.make_args(sympy.expand(formula, power_exp=False)):
        coefficient, phase = term.as_independent(exp, as_Add=False)
        by_phase[sympy.powsimp(phase).replace(exp, lambda z: exp(sympy.expand(z)))].append(coefficient)
    terms = [(phase, _factorised(sympy.Add(*coefficients))) for phase, coefficients in by_phase.items()]
    by_coefficient = defaultdict(list)
    for phase, coefficient in terms:
        by_coefficient[coefficient].append(phase)
    return sympy.Add(*(coefficient * _with_cosines(phases) for coefficient, phases in by_coefficient.items()))


def _term_count(formula: sympy.Expr, known: dict[sympy.Expr, int]) -> int:
    """About how many terms it has when multiplied out, with squares written through cos 2θ."""
    if formula not in known:
        if formula.is_Add or formula.is_Mul:
            known[formula] = (sum if formula.is_Add else math.prod)(_term_count(each, known) for each in formula.args)
        elif _is_power(formula) and isinstance(formula.base, sin | cos):
            known[formula] = int(formula.exp) // 2 + 1
        elif _is_power(formula):
            known[formula] = math.comb(_term_count(formula.base, known) + int(formula.exp) - 1, int(formula.exp))
        else:
            known[formula] = 1
    return known[formula]


def _is_power(formula: sympy.Expr) -> bool:
    return formula.is_Pow and formula.exp.is_Integer and bool(formula.exp > 1)


def _factorised(polynomial: sympy.Expr) -> sympy.Expr:
    if not polynomial.has(sin, cos) or polynomial.has(sympy.Float):
        return polynomial
    # Functions, roots and i count as variables here, since factorising over algebraic numbers is slow.
    parts = (each for each in polynomial.atoms(sympy.Function, sympy.Pow, type(I)) if not _is_power(each))
    variables = {part: sympy.Dummy() for part in sympy.ordered(parts)}
    meanings = {variable: part for part, variable in variables.items()}
    doubled = {part.args[0]: sympy.Dummy() for part in variables if isinstance(part, sin | cos)}  # cos 2θ

    def is_square(each: sympy.Expr) -> bool:
        return _is_power(each) and isinstance(meanings.get(each.base), sin | cos)

    def through_doubled(power: sympy.Expr) -> sympy.Expr:
        function = meanings[power.base]
        sign, x = 1 if isinstance(function, cos) else -1, doubled[function.args[0]]
        return power.base ** (power.exp % 2) * ((1 + sign * x) / 2) ** (power.exp // 2)

    unique = sympy.expand(polynomial.xreplace(variables).replace(is_square, through_doubled))
    factors = (each.as_base_exp() for each in sympy.Mul.make_args(sympy.factor(unique)))
    squares = {
        x + sign: 2 * sign * function(angle) ** 2
        for angle, x in doubled.items()
        for sign, function in ((1, cos), (-1, sin))
    }
    back = meanings | {x: cos(2 * angle) for angle, x in doubled.items()}
    short = sympy.Mul(*(squares.get(factor, factor).xreplace(back) ** power for factor, power in factors))
    return min(short, polynomial, key=sympy.count_ops)


def _with_cosines(phases: list[sympy.Expr]) -> sympy.Expr:
    """Their sum, with e^(iφ) + e^(−iφ) as 2 cos φ."""
    paired = [phase for phase in phases if isinstance(phase, exp) and 1 / phase in phases]
    return sympy.Add(*(cos(sympy.expand(phase.args[0] / I)) if phase in paired else phase for phase in phases))


def exact_angle(name: str, value: Any) -> sympy.Expr:
    """A float that is a simple multiple of π, such as the default of a beam splitter, becomes that multiple."""
    if isinstance(value, sympy.Expr):
        if value.has(sympy.nan) or value.is_real is False:
            raise SfsunError(f"{name} must be real and finite, got {value}.")
        return value
    angle = arguments.real(name, value)
    share = Fraction(angle / math.pi).limit_denominator(_LARGEST_DENOMINATOR)
    is_simple = abs(angle) < 1e3 and math.isclose(share * math.pi, angle, rel_tol=1e-15)
    return sympy.Rational(share.numerator, share.denominator) * sympy.pi if is_simple else sympy.Float(angle)


def product(modes: int, gates: Sequence[tuple[Sequence[int], sympy.Matrix]]) -> sympy.Matrix:
    """T[out, in] of these gates, the first of which acts first."""
    entries = modes * sum(len(places) ** 2 for places, _ in gates)
    Cost.of(entries, _ENTRIES_PER_SECOND, 1000 * entries).require("The formula of this circuit", "Use fewer gates.")
    matrix = sympy.eye(modes)
    for places, gate in gates:
        rows = gate * matrix[list(places), :]
        for k, place in enumerate(places):
            matrix[place, :] = rows[k, :]
    return matrix


def euler(alpha: sympy.Expr, beta: sympy.Expr, gamma: sympy.Expr) -> sympy.Matrix:
    """The paper's SU(2) matrix."""
    turn = sympy.Matrix([[cos(beta / 2), -sin(beta / 2)], [sin(beta / 2), cos(beta / 2)]])
    left, right = (sympy.diag(exp(-I * angle / 2), exp(I * angle / 2)) for angle in (alpha, gamma))
    return left * turn * right


def _symmetric_mach_zehnder(a: sympy.Expr, b: sympy.Expr) -> sympy.Matrix:
    half = (a - b) / 2
    return exp(I * a / 2) * exp(I * b / 2) * sympy.Matrix([[sin(half), cos(half)], [cos(half), -sin(half)]])


_GATES: dict[str, Callable[..., Any]] = {
    "Rgate": lambda theta: [[exp(I * theta)]],
    "Fouriergate": lambda theta: [[exp(I * theta)]],
    "BSgate": lambda theta, phi: [[cos(theta), -exp(-I * phi) * sin(theta)], [exp(I * phi) * sin(theta), cos(theta)]],
    "MZgate": lambda a, b: I * _symmetric_mach_zehnder(a, 0) * sympy.diag(exp(I * b), 1),
    "sMZgate": _symmetric_mach_zehnder,
}


def program_matrix(listed: Sequence[Operation], modes: int, nearest: bool) -> sympy.Matrix:
    """For operations whose parameters may be formulas in real symbols."""
    checked, gates = Circuit.empty(modes, nearest), []
    for operation in listed:
        with located(operation.where):
            name = operations.supported(operation.name)
            bound = operations.bind(name, operation)
            formulas = [key for key, value in bound.items() if has_symbols(value)]
            if formulas and name not in (*_GATES, "LossChannel"):
                raise SfsunError(f"{name} cannot hold symbols. Give its parameters values, with parameters=.")
        # The same circuit with numbers is refused for whatever else is wrong.
        checked.apply(replace(operation, args=(), keywords={**bound, **dict.fromkeys(formulas, _SOME_VALUE)}))
        if name in _GATES:
            gate = sympy.Matrix(_GATES[name](*(exact_angle(key, value) for key, value in bound.items())))
        elif name == "LossChannel" and formulas:
            gate = sympy.Matrix([[sympy.sqrt(sympy.Abs(bound["T"]))]])  # so that SymPy knows the root to be real
        elif name in operations.GATES:
            gate = sympy.Matrix(np.real_if_close(operations.gate_matrix(name, bound, nearest), tol=0))
        else:
            continue
        gates.append((arguments.integers("modes", operation.modes), gate.H if operation.dagger else gate))
    checked.transfer_matrix()
    return product(modes, gates)
