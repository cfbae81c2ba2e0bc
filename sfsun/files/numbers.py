"""Numbers as Python, MATLAB, Mathematica, Julia and spreadsheets write them."""

import re

_REAL = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf)"
_UNIT = r"(?:im|[ij])"
_IMAGINARY = rf"(?:{_REAL} *(?:\* *)?)?{_UNIT}"
_NUMBER = re.compile(
    rf"(?P<re>(?:[+-] *)?{_REAL})(?: *(?P<im>(?:\+ *-|[+-]) *{_IMAGINARY}))?|(?P<only>(?:[+-] *)?{_IMAGINARY})",
    re.ASCII,
)
_LONGEST = 200  # characters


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


def _real(text: str) -> float:
    text = re.sub("[ *]", "", text).replace(",", ".").replace("+-", "-")
    return float(text + "1" if text in ("", "+", "-") else text)
