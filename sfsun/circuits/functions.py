"""The functions and constants of a circuit file: Blackbird's, and those that SymPy prints when SF saves a formula."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sfsun.core.arguments import Array

Value: TypeAlias = complex | str | Array

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sign", "floor", "conjugate", *_TRIGONOMETRIC)},
    **{arc + name: getattr(np, "arc" + name) for arc in ("arc", "a") for name in _TRIGONOMETRIC},
    "cot": lambda x: 1 / np.tan(x),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "sinc": lambda x: np.sinc(x / np.pi),  # SymPy's is sin x / x
    "ceiling": np.ceil,
    "Abs": np.abs,
    "re": np.real,
    "im": np.imag,
    "arg": np.angle,
}
FUNCTIONS_OF_SEVERAL: dict[str, Callable[..., Value]] = {
    "atan2": math.atan2,
    "Max": max,
    "Min": min,
}
CONSTANTS: dict[str, Value] = {"pi": math.pi, "True": True, "False": False, "true": True, "false": False}
# Only in quotes, where parameters stand in braces. In XIR, E might be a parameter whose value was forgotten.
SYMPY_CONSTANTS: dict[str, Value] = {"E": math.e, "I": 1j}
