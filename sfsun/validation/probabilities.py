"""Another simulator's probabilities against ours."""

from collections.abc import Iterator

import numpy as np

from sfsun.arguments import Array
from sfsun.errors import SfsunError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.irreps.partitions import factorials
from sfsun.results.reading.tally import Results
from sfsun.validation.goodness import TINY
from sfsun.validation.listing import Listing
from sfsun.validation.report import NOTHING_FITS, ROUNDING, Validation, show_agreement
from sfsun.validation.slips import Slip, slips

Finding = tuple[str, str]  # the name of a slip, and its description

_LARGEST_FLOAT = 1e300  # a product of factorials is cut to this
_ROUNDED_DIGITS = range(2, 13)  # with more, rounding stays within any tolerance that floats can meet
_ON_A_DIGIT = 1e-3  # of the last digit: what a decimal number loses as a float, at twelve digits
_HALF_A_DIGIT = 0.501  # the furthest that rounding moves a number, with room for a tie


def compare(experiment: Experiment, results: Results, tolerance: float | None, partial: bool) -> Validation:
    """They agree if no listed probability is off by more than `tolerance`, and none above it is missing."""
    listing = Listing(setup_of(experiment), results, tolerance, partial)
    expected, error = listing.expected, listing.error(listing.expected)
    ok = bool(error <= listing.tolerance)
    if ok:
        noise = listing.noise if partial else max(listing.noise, ROUNDING)  # the sum of all is compared with 1
        agreement = show_agreement(error, noise)
        found, lines = {}, [f"ok: the results agree with the model {agreement} (tolerance {listing.tolerance:g})."]
    else:
        found = dict(_slips_that_fit(experiment, listing)) or dict(_omission(listing))
        lines = [f"DISAGREEMENT: the results are off by up to {error:.3g} (tolerance {listing.tolerance:g})."]
        if not found:
            lines.append(NOTHING_FITS)
            found = dict(_wrong_sum(listing))
        lines += found.values()
    return Validation(
        ok=ok,
        diagnosis="\n".join(lines),
        slips=tuple(found),
        notes=("Only the listed outcomes were compared.",) if partial else (),
        total_variation=float((np.abs(listing.observed - expected).sum() + listing.unlisted(expected)) / 2),
        outcomes=listing.outcomes,
        expected=expected,
        observed=listing.observed,
        _noise=listing.noise,
    )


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


def _omission(listing: Listing) -> Iterator[Finding]:
    """The first of the ways in which results can be right as far as they go."""
    for explain in (_cut_off, _postselected, _filtered, _rounded, _incomplete, _cut_off_at_every_gate):
        if finding := explain(listing):
            yield finding
            return


def _present(listing: Listing) -> Array:
    return np.abs(listing.observed) > listing.tolerance


def _apparent_cutoff(listing: Listing) -> tuple[int, Array] | None:
    """The count that no mode reaches in the results, and the outcomes below it; None if the model stays below too."""
    cutoff = int(listing.outcomes[_present(listing)].max(initial=0)) + 1
    below = listing.outcomes.max(axis=1) < cutoff
    return (cutoff, below) if listing.expected[~below].sum() > listing.tolerance else None


def _cut_off(listing: Listing) -> Finding | None:
    if (apparent := _apparent_cutoff(listing)) is None:
        return None
    cutoff, below = apparent
    if not listing.fits_scaled(np.where(below, listing.expected, 0)):
        return None
    total = listing.observed.sum()
    rest = "The rest was renormalised." if abs(total - 1) <= listing.tolerance else f"The sum is {total:.9g}."
    text = f"Probability was lost to a cutoff: outcomes with {cutoff} or more photons in a mode are missing. {rest}"
    return "cutoff", text


def _postselected(listing: Listing) -> Finding | None:
    totals = listing.outcomes.sum(axis=1)
    present_totals = np.unique(totals[_present(listing)])
    if len(present_totals) != 1:
        return None
    detections = int(present_totals[0])
    kept = totals == detections
    if listing.expected[~kept].sum() <= listing.tolerance:
        return None
    if not listing.fits_scaled(np.where(kept, listing.expected, 0)):
        return None
    return "postselected", (
        f"The results are post-selected on {detections} detections, or leave the loss out. Give the experiment "
        f"postselect={detections} (--postselect)."
    )


def _filtered(listing: Listing) -> Finding | None:
    totals = listing.outcomes.sum(axis=1)
    if not _present(listing).any():
        return None
    least = int(totals[_present(listing)].min())
    kept = totals >= least
    if listing.expected[~kept].sum() <= listing.tolerance:
        return None
    if not listing.fits_scaled(np.where(kept, listing.expected, 0)):
        return None
    return "postselected", (
        f"The results keep only events with at least {least} detections, as Perceval's min_detected_photons_filter "
        f"does. Give the experiment postselect=lambda outcome: sum(outcome) >= {least}, or make it of the processor."
    )


def _rounded(listing: Listing) -> Finding | None:
    if listing.unlisted(listing.expected) > listing.tolerance:
        return None
    observed = listing.observed
    gap = np.abs(observed - listing.expected)
    next_power_of_ten = 10 * 10.0 ** np.floor(np.log10(np.abs(observed) + TINY))
    for digits in _ROUNDED_DIGITS:
        unit = 10.0**-digits
        for name, step in (("decimals", unit), ("digits", unit * next_power_of_ten)):
            steps = observed / step
            is_rounded = np.allclose(steps, np.rint(steps), rtol=0, atol=_ON_A_DIGIT)
            if is_rounded and (gap <= _HALF_A_DIGIT * step + listing.tolerance).all():
                text = f"The results are ours, rounded to {digits} {name}. Give tolerance={unit:g} (--tolerance)."
                return "rounded", text
    return None


def _incomplete(listing: Listing) -> Finding | None:
    gap = np.abs(listing.observed - listing.expected)
    if gap[: listing.given].max() > listing.tolerance:
        return None
    return "sum", (
        f"The sum of the probabilities is {listing.observed.sum():.9g}, not 1: those listed agree, but outcomes are "
        "missing. If that is meant, give partial=True (--partial)."
    )


def _cut_off_at_every_gate(listing: Listing) -> Finding | None:
    """Then the outcomes below the cutoff are all there, but wrong, and their sum is short."""
    if (apparent := _apparent_cutoff(listing)) is None:
        return None
    cutoff, below = apparent
    total = listing.observed.sum()
    all_there = _present(listing)[below & (listing.expected > listing.tolerance)].all()
    if cutoff == 1 or total >= 1 - listing.tolerance or not all_there:
        return None
    return "cutoff", (
        f"Probability was likely lost to a cutoff of {cutoff}: no outcome has that many photons in a mode, and the "
        f"sum is {total:.9g}. A cutoff at every gate also changes the outcomes that remain; use photons + 1."
    )
