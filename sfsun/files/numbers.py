"""Numbers as Python, MATLAB, Mathematica, Julia and spreadsheets write them, and a file's one decimal mark."""

import ast
import cmath
import operator
import re
from collections.abc import Iterable

import numpy as np

from sfsun.core.arguments import Array

_REAL = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf)"
_UNIT = r"(?:im|[ij])"
_IMAGINARY = rf"(?:{_REAL} *(?:\* *)?)?{_UNIT}"
_NUMBER = re.compile(
    rf"(?P<re>(?:[+-] *)?{_REAL})(?: *(?P<im>(?:\+ *-|[+-]) *{_IMAGINARY}))?|(?P<only>(?:[+-] *)?{_IMAGINARY})",
    re.ASCII,
)
_LONGEST = 200  # characters
_FORMULA = re.compile(r"(?:sqrt|exp|sin|cos|pi|i(?![a-z])|e(?=[+-]?\d)|[\d.()*/+ -])+", re.ASCII)
_MARK_OF_FORMULA = re.compile(r"sqrt|exp|sin|cos|pi[*/]|[*/]pi|^[^/]*/[^/]*$")  # which a date such as 1/2/2024 lacks
_FUNCTIONS = {"sqrt": cmath.sqrt, "exp": cmath.exp, "sin": cmath.sin, "cos": cmath.cos}
_CONSTANTS = {"i": 1j, "pi": cmath.pi}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}

_IN_DOUBT = re.compile(r"[1-9]\d{0,2}([.,])\d{3}", re.ASCII)  # 1.200 is twelve hundred in Germany
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<mark>[., '’])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?", re.ASCII)
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[eE][+-]?\d+)?%?", re.ASCII)
_MISSING = re.compile(r"#.+|n/?a|nan|null|none|\?+|\.{3}|…|date .*", re.IGNORECASE)
_DAY = r"\d{4}(?P<a>[-./])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-./])\d\d?(?P=b)\d{4}|\d\d?(?P<c>[./])\d\d?(?P=c)\d\d"
_CLOCK = r"\d\d?(?::\d\d){1,2}(?:[.,:]\d+)?(?: ?[A-Za-z]{1,4})?(?: ?[+-]\d\d:?\d\d)?"
_TIME = re.compile(rf"date .*|(?:{_DAY})(?:[T _]+(?:{_CLOCK}|\d\d[-._]?\d\d[-._]?\d\dZ?))?|{_CLOCK}")


def parse_real(cell: str, *, thousands: bool = False) -> float | None:
    """A count or a probability; None if the cell is none. `thousands` says how to read a cell such as 1.200.

    >>> [parse_real(cell) for cell in ("0,25", "25%", "11.057,00", "1.200", "1.2.3")]
    [0.25, 0.25, 11057.0, 1.2, None]
    >>> parse_real("1.200", thousands=True)
    1200.0
    """
    if cell.isdecimal():
        return float(cell)
    if (grouped := _GROUPED.fullmatch(cell)) and (thousands or not _IN_DOUBT.fullmatch(cell)):
        cell = cell.replace(grouped["mark"], "")
    if not _PLAIN.fullmatch(cell):
        return None
    return float(cell.replace(",", ".").removesuffix("%")) / (100 if cell.endswith("%") else 1)


def written(number: float) -> str:
    """With all its digits, and so that its point cannot pass for a mark between thousands."""
    text = repr(number + 0)  # True is 1
    return f"{text}e0" if _IN_DOUBT.fullmatch(text) else text


class NumberFormat:
    """What the numbers of one file show of its decimal mark, which decides whether 1.200 is 1.2 or 1200."""

    def __init__(self) -> None:
        self.in_doubt: dict[str, str] = {}  # by its mark, a cell that can be read in both ways
        self.decimal_marks: set[str] = set()  # that other cells prove
        self.has_fractions = False  # whether a cell in doubt is no whole number if its mark is decimal
        self.has_integers = False  # without any mark

    def see(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if cell.isdigit():
                self.has_integers |= cell != "0"
                self.decimal_marks |= set(".,") if len(cell) > 3 else set()  # nothing stands between its thousands
            elif doubt := _IN_DOUBT.fullmatch(cell):
                self.in_doubt.setdefault(doubt[1], cell)
                self.has_fractions |= not cell.endswith("000")
            elif grouped := _GROUPED.fullmatch(cell):
                self.decimal_marks |= set(".,") - {grouped["mark"]}
            elif "." in cell or "," in cell:
                self.decimal_marks.add("," if "," in cell else ".")


def is_time(cell: str) -> bool:
    """Whether it is a date or a time of day."""
    return _TIME.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether it is what programs write where a number is lacking."""
    return _MISSING.fullmatch(cell) is not None


def parse_number(cell: str) -> complex | None:
    """The value of a cell, in which a comma is a decimal comma; None if it is not a number.

    >>> [parse_number(cell) for cell in ("1 + 2 I", "(1+2j)", "-0,5i", "mode 1")]
    [(1+2j), (1+2j), -0.5j, None]
    """
    text = cell.strip().lower().replace("*^", "e")
    if text.startswith("(") and text.endswith(")"):
        if "," in text and not re.search("[ij]", text):
            return None  # (1,2) is a pair in C++, not 1.2
        text = text[1:-1].strip()
    match = _NUMBER.fullmatch(text) if len(text) < _LONGEST else None
    if match is None:
        return None
    imaginary = re.sub(rf"{_UNIT}$", "", match["im"] or match["only"] or "0")
    return complex(_real(match["re"] or "0"), _real(imaginary))


def parse_entry(cell: str) -> complex | None:
    """An entry of a matrix: a number, or a closed form as Perceval and SymPy print one; else None.

    >>> [parse_entry(cell) for cell in ("0,5", "sqrt(4)*I/8", "1/4", "1/2/2024")]
    [(0.5+0j), 0.25j, (0.25+0j), None]
    """
    text = cell.strip().lower()
    value = parse_number(cell)
    if value is not None:
        # A spreadsheet's (0.5) is negative.
        in_brackets = text.startswith("(") and text[1] not in "+-" and not re.search("[ij]", text)
        return None if in_brackets else value
    if len(text) >= _LONGEST or not (_FORMULA.fullmatch(text) and _MARK_OF_FORMULA.search(text)):
        return None
    if re.search(r"[\d.][a-df-z]|[\d.)] *\(", text):  # 1/2i may be i/2 or 1/(2i)
        return None
    if re.fullmatch(r"\d\d/\d\d", text) and int(text[:2]) + int(text[3:]) == 100:  # a title's 50/50 splitter
        return None
    try:
        return complex(_value(ast.parse(text, mode="eval").body))
    except (SyntaxError, ValueError, ArithmeticError, MemoryError):
        return None


def _value(formula: ast.expr) -> complex:
    """Python only parses the formula. It is never run."""
    match formula:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return 0 - _value(operand)  # a plain minus would make -0j, on the wrong side of a root's cut
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _value(operand)
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument))
    raise ValueError


def _real(text: str) -> float:
    text = re.sub("[ *]", "", text).replace(",", ".").replace("+-", "-")
    if text in ("", "+", "-"):  # what stood before a bare i
        text += "1"
    return float(text)


def is_whole(numbers: Array) -> Array:
    return numbers == np.floor(numbers) if numbers.dtype.kind == "f" else np.ones(numbers.shape, bool)
