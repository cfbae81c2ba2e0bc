"""Another simulator's probabilities against ours."""

from collections.abc import Iterator

import numpy as np

from sfsun.arguments import Array
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.errors import SfsunError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.experiments.setup import Setup
from sfsun.irreps.partitions import factorials
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.results.distribution import outcome_table
from sfsun.routes import choice as routes
from sfsun.validation.read import Results
from sfsun.validation.report import NOTHING_FITS, Validation
from sfsun.validation.slips import slips

_QUICK_SECONDS = 5.0
_ABSOLUTE = 1e-7  # passes probabilities stored with eight decimals
_RELATIVE = 1e-4  # so that probabilities below the absolute tolerance are still checked


def compare(experiment: Experiment, results: Results, tolerance: float | None, partial: bool) -> Validation:
    """They agree if no listed probability is off by more than `tolerance`, and none above it is missing."""
    table = _Table(setup_of(experiment), results, tolerance, partial)
    tolerance = table.tolerance
    total, error = results.values.sum(), table.error(table.expected)
    notes = ("Only the listed outcomes were compared.",) if partial else ()
    if ok := error <= tolerance:
        found, lines = {}, [f"ok: the results agree with the model to {error:.1e} (tolerance {tolerance:g})."]
    else:
        found = dict(_slips_that_fit(experiment, table)) or dict(_omissions(table))
        lines = [f"DISAGREEMENT: the results are off by up to {error:.3g} (tolerance {tolerance:g}).", *found.values()]
        lines += [] if found else [NOTHING_FITS]
        if not found and not partial and abs(total - 1) > tolerance:
            found, lines = {"sum": ""}, [*lines, f"Their sum is {total:.9g}, not 1, but rescaling does not mend them."]
    distance = (np.abs(table.observed - table.expected).sum() + table.unlisted(table.expected)) / 2
    return Validation(
        bool(ok),
        "\n".join([*lines, *notes]),
        tuple(found),
        notes,
        float(distance),
        table.outcomes,
        table.expected,
        table.observed,
    )


class _Table:
    """The listed outcomes, followed by the model's others where it is quick to list them."""

    def __init__(self, setup: Setup, results: Results, tolerance: float | None, partial: bool) -> None:
        self.partial, self.listed = partial, len(results.values)
        self.outcomes, self.observed = results.outcomes, results.values
        if not partial and self._lists(setup):
            ours = setup.distribution()
            places = outcome_table(ours).find(self.outcomes)
            others = np.delete(np.arange(len(ours)), places[places >= 0])
            self.outcomes = np.vstack([self.outcomes, outcome_table(ours).counts[others]])
            self.observed = np.pad(self.observed, (0, len(others)))
            self.expected = np.append(ours.probabilities, 0)[np.r_[places, others]]
        else:
            self.expected = self.of(setup)
        # The classical scale stands in where interference suppresses every listed outcome.
        scale = max(self.expected.max(), setup.classical_scale(self._one(setup)) * _RELATIVE)
        self.tolerance = min(_ABSOLUTE, _RELATIVE * scale) if tolerance is None else tolerance

    def of(self, setup: Setup) -> Array:
        if self._lists(setup):
            distribution = setup.distribution()
            return np.append(distribution.probabilities, 0)[outcome_table(distribution).find(self.outcomes)]
        each = routes.Plan.of(setup.light, self._one(setup)).cost
        Cost(each.seconds * len(self.outcomes), each.memory).require(
            f"The probabilities of {len(self.outcomes):,} outcomes", "Compare fewer, with partial=True."
        )
        clicks = list(setup.detectors.clicks[: setup.detectors.shown])
        rows = track(self.outcomes, "Outcomes", len(self.outcomes))
        return np.array([0 if (row[clicks] > 1).any() else setup.probability(row) for row in rows])

    def unlisted(self, expected: Array) -> float:
        return 0.0 if self.partial else max(1 - expected.sum(), 0)

    def error(self, expected: Array) -> float:
        return max(np.abs(self.observed - expected).max(), self.unlisted(expected))

    def fits(self, expected: Array) -> bool:
        return self.error(expected) <= self.tolerance

    def fits_scaled(self, expected: Array) -> bool:
        scale = self.observed.sum() / max(expected.sum(), 1e-300)
        return scale > 0 and np.abs(self.observed - scale * expected).max() <= self.tolerance * max(scale, 1)

    def _lists(self, setup: Setup) -> bool:
        cost = routes.Plan.of(setup.light, setup.counting_matrix()).cost
        return cost.fits and cost.seconds < max(
            _QUICK_SECONDS, (routes.Plan.of(setup.light, self._one(setup)).cost.seconds + 1e-3) * self.listed
        )

    def _one(self, setup: Setup) -> CountingMatrix:
        """For the first outcome, as an example of them all."""
        example = np.where(setup.detectors.clicks[: setup.detectors.shown], self.outcomes[0] > 0, self.outcomes[0])
        return setup.counting_matrix(setup.detectors.at(example))


def _slips_that_fit(experiment: Experiment, table: _Table) -> Iterator[tuple[str, str]]:
    total, inputs = table.observed.sum(), factorials(setup_of(experiment).light.peaks)
    scaled = table.fits_scaled(table.expected) and not table.partial
    if scaled and abs(total - 1) > table.tolerance:
        yield "sum", f"The sum of the probabilities is {total:.9g}, not 1; divided by it, they agree."
        if inputs > 1 and abs(total / min(inputs, 1e300) - 1) <= table.tolerance:
            yield "factorials", f"Factorials are missing: those of the input, whose product is {inputs}."
        return
    for slip in slips(experiment):
        try:
            expected = table.of(slip.setup)
        except SfsunError:  # under this slip the herald never fires, or the job is too large
            continue
        if slip.weight is not None:
            weights = slip.weight(table.outcomes)
            if table.partial:  # a free scale would fit any single outcome
                fits = any(table.fits(expected * weights * scale) for scale in (1, min(inputs, 1e300)))
            else:
                fits = table.fits_scaled(expected * weights)
            if fits and weights[: table.listed].max() > 1:
                yield slip.name, slip.text
        elif table.fits(expected):
            yield slip.name, slip.text
        elif not table.partial and table.fits_scaled(expected) and table.unlisted(expected) <= table.tolerance:
            yield slip.name, slip.text
            yield "sum", f"The sum of the probabilities is also {total:.9g}, not 1."


def _omissions(table: _Table) -> Iterator[tuple[str, str]]:
    """Results that are right as far as they go."""
    observed, expected, tolerance = table.observed, table.expected, table.tolerance
    present, total = np.abs(observed) > tolerance, observed.sum()
    cutoff, totals = table.outcomes[present].max(initial=0) + 1, table.outcomes.sum(axis=1)
    below = (table.outcomes < cutoff).all(axis=1)
    truncated = expected[~below].sum() > tolerance
    if truncated and table.fits_scaled(expected * below):
        renormalised = " The rest was renormalised." if abs(total - 1) <= tolerance else f" The sum is {total:.9g}."
        yield (
            "cutoff",
            f"Probability was lost to a cutoff: outcomes with {cutoff} or more photons in a mode are "
            f"missing.{renormalised}",
        )
        return
    if (
        len(kept := set(totals[present].tolist())) == 1
        and expected[totals != min(kept)].sum() > tolerance
        and table.fits_scaled(expected * (totals == min(kept)))
    ):
        yield (
            "postselected",
            f"The results are post-selected on {min(kept)} detections, or leave the loss out. Give the "
            f"experiment postselect={min(kept)} (--postselect).",
        )
        return
    gap, leading = np.abs(observed - expected), 10 * 10.0 ** np.floor(np.log10(np.abs(observed) + 1e-300))
    for digits in range(2, 13):
        unit = 10.0**-digits
        for name, step in (("decimals", unit), ("digits", unit * leading)):
            if (
                np.allclose(observed / step, np.rint(observed / step), rtol=0, atol=1e-3)
                and (gap <= 0.501 * step + tolerance).all()
                and table.unlisted(expected) <= tolerance
            ):
                yield (
                    "rounded",
                    f"The results are ours, rounded to {digits} {name}. Give tolerance={unit:g} (--tolerance).",
                )
                return
    if gap[: table.listed].max() <= tolerance:
        yield (
            "sum",
            f"The sum of the probabilities is {total:.9g}, not 1: those listed agree, but outcomes are "
            "missing. If that is meant, give partial=True (--partial).",
        )
    elif truncated and total < 1 - tolerance and cutoff > 1 and present[below & (expected > tolerance)].all():
        yield (
            "cutoff",
            (
                f"Probability was likely lost to a cutoff of {cutoff}: no outcome has that many photons in a "
                f"mode, and the sum is {total:.9g}. A cutoff at every gate also changes the outcomes that remain; "
                "use photons + 1."
            ),
        )
