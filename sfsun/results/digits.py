"""How a probability is printed: with the digits that are certain, and no others."""

import math

STORED_ERROR = 1e-13  # assumed for a result whose error is not known, relative to its largest number
_MOST_DIGITS = 6
_SMALLEST_P = 1e-9  # further out, the tail of a test statistic says more about its approximation than about the data


def certain(value: float, error: float) -> str:
    """A value that its error could hide is 0.

    >>> certain(1 / 3, 1e-14), certain(1e-12 / 3, 1e-15), certain(2e-17, 1e-15), certain(2e-17, 0)
    ('0.333333', '3.3e-13', '0', '2e-17')
    """
    if math.isnan(value):
        return "NaN"
    if value <= error:
        return "0"
    digits = _MOST_DIGITS if error == 0 else math.floor(math.log10(value) - math.log10(error))
    return f"{value:.{min(max(digits, 1), _MOST_DIGITS)}g}"


def show_p(p_value: float) -> str:
    return f"p = {p_value:.2g}" if p_value >= _SMALLEST_P else "p < 1e-9"
