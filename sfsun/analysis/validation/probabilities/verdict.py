"""Another simulator's probabilities against ours."""

import itertools
from collections.abc import Iterator

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.recording import recorded
from sfsun.analysis.suspicions import neither_counts_nor_probabilities
from sfsun.analysis.validation import imperfections
from sfsun.analysis.validation.counts.choice import comparison_of
from sfsun.analysis.validation.counts.verdict import SIGNIFICANCE
from sfsun.analysis.validation.lights import nominal_state
from sfsun.analysis.validation.probabilities import frequencies
from sfsun.analysis.validation.probabilities.listing import Listing
from sfsun.analysis.validation.probabilities.omissions import Finding, omission
from sfsun.analysis.validation.report import NOTHING_FITS, OVERLAP_FITS, ROUNDING, Validation, show_agreement
from sfsun.analysis.validation.slips import Slip, slips
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.irreps.partitions import factorials

_LARGEST_FLOAT = 1e300  # a product of factorials is cut to this
_SETTLED = 1e-2  # a search ends with a step that lowers the sum of squares by less than this share
_SPARE_OUTCOMES = 3  # beyond a fit's parameters: one goes to the normalisation, and two are left to test it


def compare(
    experiment: Experiment, results: Results, tolerance: float | None, partial: bool, slack: float = 0.0
) -> Validation:
    """They agree if no listed probability is off by more than its tolerance, and none above it is missing."""
    setup = setup_of(experiment)
    total = None if partial else frequencies.apparent_total(results)
    if total is not None and not setup.listing_cost().fits:
        raise SfsunError(f"The experiment has too many outcomes for a list of all. {frequencies.advice(total)}")
    listing = Listing(setup, results, tolerance, partial, slack)
    expected, found = listing.expected, dict[str, str]()
    neither = neither_counts_nor_probabilities(results)
    if ok := listing.fits(expected):
        noise = listing.noise if partial else max(listing.noise, ROUNDING)  # the sum of all is compared with 1
        agreement = show_agreement(listing.error(expected), noise)
        lines = [f"ok: the results agree with the model {agreement} (tolerance {listing.tolerance:g})."]
    elif not (found := dict(_slips_that_fit(experiment, listing))) and neither:
        found, lines = dict(_wrong_sum(listing)), [neither]
    else:
        found = found or dict(omission(listing))
        if not found and total is not None and _fit_as_counts(setup, results, total):
            found = {"frequencies": frequencies.advice(total)}
        found, remarks = (found, []) if found else _fitted_cause(setup, listing)
        lines = [f"DISAGREEMENT: {listing.worst_gap()}."]
        if not found:
            lines.append(NOTHING_FITS if total is None else frequencies.advice(total))
            found = dict(_wrong_sum(listing))
        lines += [*found.values(), *remarks]
    notes = ["Only the listed outcomes were compared."] if partial else []
    return Validation(
        ok=ok,
        diagnosis="\n".join(lines),
        slips=tuple(found),
        notes=(*notes, *listing.blind_spots()),
        total_variation=float((np.abs(listing.observed - expected).sum() + listing.unlisted(expected)) / 2),
        outcomes=listing.outcomes,
        detectors=experiment.detectors,
        expected=expected,
        observed=listing.observed,
        _noise=listing.noise,
    )


def _fit_as_counts(setup: Setup, results: Results, total: int) -> bool:
    found = recorded(setup, frequencies.as_counts(results, total))
    if len(found.impossible.values):
        return False
    comparison = comparison_of(setup, found.possible, found.recording)
    return comparison.test(comparison.model) >= SIGNIFICANCE


def _fitted_cause(setup: Setup, listing: Listing) -> tuple[dict[str, str], list[str]]:
    """The first imperfection that fits, as exact numbers fit no second but by containing it; and further lines."""
    trials = list(itertools.chain(*imperfections.rounds(setup)))
    if nominal_state(setup) is not None:
        trials.insert(0, [imperfections.overlap_knob()])
    present, left_open = np.count_nonzero(np.abs(listing.observed) > listing.tolerances), imperfections.LeftOpen()
    for knobs in trials:
        name = knobs[0].name
        if present < sum(len(knob.start) for knob in knobs) + _SPARE_OUTCOMES:
            continue
        try:
            values, fits, has_converged = _search(setup, listing, knobs)
        except SfsunError as error:  # the herald never fires, or the job is too large
            left_open.note(knobs, error)
            continue
        if fits and name == "overlap":
            return {}, [OVERLAP_FITS.format(values[0])]
        if fits:
            return {name: imperfections.in_words(knobs, imperfections.by_knob(knobs, values))}, []
        if not has_converged:
            left_open.unsettled.append(name)
    return {}, left_open.lines()


def _search(setup: Setup, listing: Listing, knobs: imperfections.Trial) -> tuple[Array, bool, bool]:
    """The best values, whether they fit, and whether the search converged."""

    def expected(values: Array) -> Array:
        other = imperfections.turned(setup, knobs, values)
        imperfections.require_quick(other, len(values))
        return listing.of(other)

    def residuals(values: Array) -> Array:
        return (expected(values) - listing.observed) / max(listing.tolerance, listing.noise)

    values, has_converged = imperfections.least_squares(residuals, knobs, _SETTLED)
    return values, listing.fits(expected(values)), has_converged


def _slips_that_fit(experiment: Experiment, listing: Listing) -> Iterator[Finding]:
    total, tolerance = listing.observed.sum(), listing.tolerance
    input_factorials = factorials(setup_of(experiment).light.occupations)
    input_factor = min(input_factorials, _LARGEST_FLOAT)
    if not listing.partial and abs(total - 1) > tolerance and listing.fits_scaled(listing.expected):
        yield "sum", f"The sum of the probabilities is {total:.9g}, not 1; divided by it, they agree."
        if input_factor > 1 and abs(total / input_factor - 1) <= tolerance:
            yield "factorials", f"Factorials are missing: those of the input, whose product is {input_factorials}."
        return
    for slip in slips(experiment):
        yield from _if_it_fits(slip, listing, input_factor)


def _if_it_fits(slip: Slip, listing: Listing, input_factor: float) -> Iterator[Finding]:
    try:
        expected = listing.of(slip.setup)
    except SfsunError:  # under this slip the herald never fires, or the job is too large
        return
    if slip.weight is not None:
        weights = slip.weight(listing.outcomes)
        if listing.partial:  # a free scale would fit any single outcome
            fits = any(listing.fits(expected * weights * scale) for scale in (1, input_factor))
        else:
            fits = listing.fits_scaled(expected * weights)
        if fits and weights[: listing.given].max() > 1:
            yield slip.name, slip.text
    elif listing.fits(expected):
        yield slip.name, slip.text
    elif not listing.partial and listing.fits_scaled(expected) and listing.unlisted(expected) <= listing.tolerance:
        yield slip.name, slip.text
        yield "sum", f"The sum of the probabilities is also {listing.observed.sum():.9g}, not 1."


def _wrong_sum(listing: Listing) -> Iterator[Finding]:
    total = listing.observed.sum()
    if not listing.partial and abs(total - 1) > listing.tolerance:
        yield "sum", f"Their sum is {total:.9g}, not 1, but rescaling does not mend them."
