"""Generated Blackbird and XIR programs: where the host's parser and our reader both accept one, the values agree."""

import random
import warnings

import blackbird
import numpy as np
import pytest
import xir
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sfsun import SfsunError
from sfsun.circuits.blackbird import read_blackbird
from sfsun.circuits.xir import read_xir

NUMBERS = ["1", "2", "3", "0.5", "1.25", "2e-1"]
DECLARED = "name t\nversion 1.0\nfloat x = 0.3\ncomplex z = -2\nint k = 2\nfloat array a =\n    1, 2\n    3, 0.5\n\n"
IN_BLACKBIRD = [*NUMBERS, "pi", "0.3j", "0.5+0.3j", "1-2j", "x", "z", "k", "a[3]", "a[k]"]
INDENTS = ["    "] * 12 + ["\t", "", "", "  ", "     ", "        ", " \t"]


def formula(rng, atoms, operators, functions, depth=2):
    def inner():
        return formula(rng, atoms, operators, functions, depth - 1)

    space = rng.choice(["", " "])
    kind = rng.choice(["atom", "sign", "brackets", "function", "operator", "operator", "operator"]) if depth else "atom"
    if kind == "sign":
        return rng.choice("--+") + space + inner()
    if kind == "brackets" or (kind == "function" and functions):
        return f"{rng.choice(functions) if kind == 'function' else ''}({inner()})"
    if kind == "operator":
        return space.join([inner(), rng.choice(operators), inner()])
    return rng.choice(["", "", "-"]) + rng.choice(atoms)


def blackbird_formula(rng):
    text = formula(rng, IN_BLACKBIRD, ["+", "-", "*", "/", "**"], ["sin", "exp", "arctan", "cosh"])
    kind = rng.choice(["", "", "", "complex", "float", "int", "bool", "int array", "complex array"])
    if not kind:
        return f"{DECLARED}G({text}) | 0\n"
    separator = "\n    " if "array" in kind else " "
    return f"{DECLARED}{kind} v ={separator}{text}\n\nG(v, w=v) | 0\n"


def blackbird_loops(rng):
    lines = []
    for _ in range(rng.randint(1, 2)):
        head = rng.choice(["int m in 0:3", "int m in 1:6:2", "int m in [2, 0]", "float m in 1, 0.5", "int m in 2:2"])
        lines.append(rng.choice([""] * 6 + ["  "]) + f"for {head}")
        lines.append(rng.choice(INDENTS) + "G(m) | [0, k]")
        for n in range(rng.randint(0, 3)):
            lines.append(rng.choice(INDENTS) + rng.choice([f"H({n},) | {n}", f"H({n}, p=x) | (1, 0)", "# note", ""]))
    return DECLARED + "\n".join(lines) + "\nG(0) | 1\n"


def xir_program(rng):
    def value():
        return formula(rng, [*NUMBERS, "0.3j"], "+-*/", [])  # the parser leaves anything else as text

    lines = []
    for _ in range(rng.randint(1, 2)):
        arguments = rng.choice(["", f"({value()})", f"(a: {value()}, b: true)", f"([[1, {value()}], [0, 2]], 3)"])
        wires = rng.choice(["0", "2, 0", "1..4", "0..2, 5"] * 3 + ["3..3, 1"])
        lines.append(f"{'inv ' * rng.randint(0, 2)}G{arguments} | [{wires}];" + rng.choice([" ", "\n", " // a; b\n"]))
    return rng.choice(["", "use <xstd>;", "gate G [...];", "options: shots: 3; end;"]) + "".join(lines)


def by_blackbird(text):
    return [(op["op"], op["modes"], False, op["args"], op["kwargs"]) for op in blackbird.loads(text).operations]


def by_xir(text):
    statements = xir.parse_script(text, eval_pi=True).statements
    return [
        (s.name, s.wires, s.is_inverse, *(([], s.params) if isinstance(s.params, dict) else (s.params, {})))
        for s in statements
    ]


def agree(text, read, parse):
    """Whether both accept the program. If they do, and differ, the test fails."""
    try:
        ours = read(text, "generated", {})
    except SfsunError:
        return False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = parse(text)
    except Exception:
        return False
    assert [(op.name, op.modes, op.dagger) for op in ours] == [(op[0], tuple(op[1]), op[2]) for op in theirs], text
    for operation, (*_, args, keywords) in zip(ours, theirs):
        assert (len(operation.args), list(operation.keywords)) == (len(args), list(keywords)), text
        for a, b in zip([*operation.args, *operation.keywords.values()], [*args, *keywords.values()]):
            np.testing.assert_allclose(a, np.array(b, complex), rtol=1e-9, atol=1e-12, err_msg=text)
    return True


@settings(max_examples=150)
@given(st.randoms(use_true_random=False).map(blackbird_formula) | st.randoms().map(blackbird_loops))
@example(DECLARED + "G(0.1 - -0.5+0.3j) | 0\n")
@example(DECLARED + "G(--0.5+0.3j) | 0\n")
@example(DECLARED + "for int m in 0:3\n    G(m) | 0\n  H(1) | 0\n")
@example(DECLARED + "int array v =\n    1.5\n\nG(v) | 0\n")
def test_blackbird(text):
    agree(text, read_blackbird, by_blackbird)


@settings(max_examples=25)
@given(st.randoms().map(xir_program))
def test_xir(text):
    agree(text, read_xir, by_xir)


@pytest.mark.parametrize(
    ("generate", "read", "parse"),
    [
        (blackbird_formula, read_blackbird, by_blackbird),
        (blackbird_loops, read_blackbird, by_blackbird),
        (xir_program, read_xir, by_xir),
    ],
)
def test_many_generated_programs_are_accepted_by_both(generate, read, parse):
    assert sum(agree(generate(random.Random(seed)), read, parse) for seed in range(50)) >= 5
