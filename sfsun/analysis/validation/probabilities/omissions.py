"""The ways in which probabilities can be right as far as they go."""

from collections.abc import Iterator

import numpy as np

from sfsun.analysis.goodness import TINY
from sfsun.analysis.validation.probabilities.listing import Listing
from sfsun.core.arguments import Array

Finding = tuple[str, str]  # the name of a slip, and its description

_ROUNDED_DIGITS = range(2, 13)  # with more, rounding stays within any tolerance that floats can meet
_ON_A_DIGIT = 1e-3  # of the last digit: what a decimal number loses as a float, at twelve digits
_HALF_A_DIGIT = 0.501  # the furthest that rounding moves a number, with room for a tie


def omission(listing: Listing) -> Iterator[Finding]:
    """The first that fits."""
    for explain in (_cut_off, _postselected, _rounded, _incomplete, _cut_off_at_every_gate):
        if finding := explain(listing):
            yield finding
            return


def _present(listing: Listing) -> Array:
    return np.abs(listing.observed) > listing.tolerances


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
    """On one total, or on at least one, as by Perceval's filter."""
    present_totals = listing.totals[_present(listing)]
    if not len(present_totals):
        return None
    least = int(present_totals.min())
    is_exact = least == present_totals.max()
    kept = listing.totals == least if is_exact else listing.totals >= least
    if listing.expected[~kept].sum() <= listing.tolerance:
        return None
    if not listing.fits_scaled(np.where(kept, listing.expected, 0)):
        return None
    if is_exact:
        return "postselected", (
            f"The results are post-selected on {least} detections, or leave the loss out. Give the experiment "
            f"postselect={least} (--postselect)."
        )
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
            if is_rounded and (gap <= _HALF_A_DIGIT * step + listing.tolerances).all():
                text = f"The results are ours, rounded to {digits} {name}. Give tolerance={unit:g} (--tolerance)."
                return "rounded", text
    return None


def _incomplete(listing: Listing) -> Finding | None:
    gap = np.abs(listing.observed - listing.expected)
    if (gap > listing.tolerances)[: listing.given].any():
        return None
    total = listing.observed.sum()
    short = f"is {total:.9g}, not 1" if abs(total - 1) > listing.tolerance else "hides a gap"
    return "sum", (
        f"The sum of the probabilities {short}: those listed agree, but outcomes are missing. If that is meant, give "
        "partial=True (--partial)."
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
