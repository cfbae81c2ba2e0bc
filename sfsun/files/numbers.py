"""Numbers as Python, MATLAB, Mathematica, Julia and spreadsheets write them."""

import ast
import cmath
import operator
import re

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
        in_brackets = (
            text.startswith("(") and text[1] not in "+-" and not re.search("[ij]", text)
        )  # a spreadsheet's (0.5) is negative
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
