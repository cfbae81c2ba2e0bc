"""What `validate` returns."""

from dataclasses import dataclass

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.tables import Table, Tabular, label

NOTHING_FITS = "None of the usual slips fits. Check the circuit, the input and the loss."
_SHOWN = 5


@dataclass(frozen=True)
class OverlapFit:
    """The likeliest overlap common to all pairs of photons, its 95% `interval`, and the `p_value` of the data there."""

    overlap: float
    interval: tuple[float, float]
    p_value: float


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Tabular):
    """The verdict `ok`, its `diagnosis` in words, and the names of the `slips` that fit.

    `expected` and `observed` are the model's and the results' probabilities for the rows of `outcomes`. For counts
    there are also `shots`, a `p_value` and an `overlap_fit`. `notes` says how the data were conditioned or binned.
    """

    ok: bool
    diagnosis: str
    slips: tuple[str, ...]
    notes: tuple[str, ...]
    total_variation: float
    outcomes: Array
    expected: Array
    observed: Array
    shots: int | None = None
    p_value: float | None = None
    overlap_fit: OverlapFit | None = None

    def worst(self, count: int = _SHOWN) -> list[tuple[Counts, float, float]]:
        """(outcome, expected, observed) where the two differ most; for counts, in standard deviations."""
        gaps = np.abs(self.observed - self.expected)
        if self.shots:
            gaps = gaps / np.sqrt(self.expected + 1e-3 / self.shots)
        places = np.argsort(-gaps, kind="stable")[:count]
        return [(tuple(self.outcomes[k].tolist()), float(self.expected[k]), float(self.observed[k])) for k in places]

    def _table(self) -> Table:
        rows = [[label(outcome), f"{p:.6g}", f"{q:.6g}", f"{q - p:+.1e}"] for outcome, p, q in self.worst()]
        lines = [
            f"Total variation distance: {self.total_variation:.3g}"
            + (" (sampling noise included)" if self.shots else "")
        ]
        if fit := self.overlap_fit:
            lines.append(
                f"Best uniform overlap: {fit.overlap:.4f}, 95% interval {fit.interval[0]:.4f} to {fit.interval[1]:.4f} "
                f"(p = {fit.p_value:.2g} there)"
            )
        return Table(self.diagnosis, ["worst outcomes", "model", "results", "difference"], rows, "\n".join(lines))
