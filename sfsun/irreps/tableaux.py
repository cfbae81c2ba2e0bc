"""Young tableaux, and the LaTeX of tableaux and patterns. It needs no package beyond amsmath."""

from collections.abc import Sequence

from sfsun.core.arguments import Counts
from sfsun.core.tables import Formula
from sfsun.irreps.patterns import Pattern


class Tableau(Formula, tuple[Counts, ...]):
    """Rows of site numbers. It is a tuple, and shows as boxes in LaTeX."""

    @classmethod
    def of(cls, pattern: Pattern, chain: Counts) -> "Tableau":
        """A row of the pattern is the shape that the first so many sites of the chain fill."""
        rows: list[list[int]] = [[] for part in pattern[0] if part]
        for site, shape in zip(chain, reversed(pattern)):
            for row, length in zip(rows, shape):
                row += [site] * (length - len(row))
        return cls(map(tuple, rows))

    def _latex(self, printer: object = None) -> str:
        digits = max((len(str(site)) for row in self for site in row), default=0)

        def boxes(row: Counts) -> str:
            cells = " & ".join(r"\phantom{0}" * (digits - len(str(site))) + str(site) for site in row)
            return _array("|c" * len(row) + "|", [rf"\hline {cells}", r"\hline"])

        return _array("l", list(map(boxes, self))) if self else r"\emptyset"


def pattern_latex(pattern: Pattern) -> str:
    """As a ket, with each row centred under the one above."""
    rows = [" & " * k + " & & ".join(map(str, row)) for k, row in enumerate(pattern)]
    return rf"\left| {_array('c' * (2 * len(pattern) - 1), rows)} \right\rangle"


def _array(columns: str, rows: Sequence[str]) -> str:
    return rf"\begin{{array}}{{{columns}}} " + r" \\ ".join(rows) + r" \end{array}"
