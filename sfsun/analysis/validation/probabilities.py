"""The verdict on another simulator's probabilities."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import TINY
from sfsun.analysis.likelihood import Likelihood
from sfsun.analysis.model import Model
from sfsun.analysis.parameters import Values
from sfsun.analysis.recording import (
    RELATIVE_TOLERANCE,
    TOLERANCE,
    default_tolerance,
    neither_counts_nor_probabilities,
    recorded,
)
from sfsun.analysis.validation import hypotheses
from sfsun.analysis.validation.counts import SIGNIFICANCE, comparison_of
from sfsun.analysis.validation.hypotheses import Mistake, convention_errors
from sfsun.analysis.validation.report import NOTHING_FITS, OVERLAP_FITS, ROUNDING, Validation, show_agreement
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.counts.tally import Results
from sfsun.detection.detectors import MAX_COUNT
from sfsun.experiments.blueprint import Blueprint
from sfsun.experiments.experiment import Experiment
from sfsun.irreps.partitions import factorials

# Someone else's probabilities beside the model's, and the ways in which two such lists can agree.

_QUICK_SECONDS = 5.0  # a whole distribution is listed if it takes no longer, however few outcomes were given
_CALL_SECONDS = 1e-3  # what each single probability costs beside its arithmetic


class Listing:
    """`outcomes` are the `given` ones, followed by the model's others where it is quick to list them.

    `observed` and `expected` are the results' and the model's probabilities for them. Each has one of `tolerances`,
    which goes by its total of detections, so that loss cannot hide the events with many. The largest is `tolerance`.
    `slack` is an error that the results are known to have, below which no total is asked to agree.
    """

    def __init__(self, setup: Setup, results: Results, tolerance: float | None, partial: bool, slack: float) -> None:
        self.partial, self.given = partial, len(results.values)
        self.outcomes, self.observed = results.outcomes, results.values
        if not partial and self._is_quick_to_list(setup):
            self.expected = self._extend_to_all(setup)
        else:
            self.expected = self.of(setup)
        self.totals = self.outcomes.sum(axis=1)
        self.noise = ROUNDING * max(self.expected.max(), min(self._classical_scale(setup, 0), 1))
        self.tolerances = self._by_total(setup, slack) if tolerance is None else np.full(len(self.totals), tolerance)
        self.tolerance = float(self.tolerances.max())

    def of(self, setup: Setup) -> Array:
        """A model's probabilities for the outcomes."""
        if self._is_quick_to_list(setup):
            distribution = setup.distribution()
            return _at(distribution.probabilities, distribution._outcomes.find(self.outcomes))
        each, count = self._example(setup).listing_cost(), len(self.outcomes)
        cost = Cost(seconds=count * each.seconds, memory=each.memory)
        cost.require(f"The probabilities of {count:,} outcomes", "Compare fewer, with partial=True.")
        limits = _saturations(setup)
        outcomes = track(self.outcomes, "Outcomes", count)
        return np.array([0.0 if (outcome > limits).any() else setup.probability(outcome) for outcome in outcomes])

    def unlisted(self, expected: Array) -> float:
        """The model's probability for all the outcomes that are not here."""
        return 0.0 if self.partial else max(1 - expected.sum(), 0)

    def error(self, expected: Array) -> float:
        return max(np.abs(self.observed - expected).max(), self.unlisted(expected))

    def fits(self, expected: Array) -> bool:
        is_close = (np.abs(self.observed - expected) <= self.tolerances).all()
        return bool(is_close and self.unlisted(expected) <= self.tolerance)

    def fits_scaled(self, expected: Array) -> bool:
        """Whether the two agree once they have the same sum."""
        scale = self.observed.sum() / max(expected.sum(), TINY)
        allowed = np.where(expected > 0, max(scale, 1), 1) * self.tolerances
        return bool(scale > 0 and (np.abs(self.observed - scale * expected) <= allowed).all())

    def worst_gap(self) -> str:
        """For results that do not fit, in words."""
        if (error := self.error(self.expected)) > self.tolerance:
            return f"the results are off by up to {error:.3g} (tolerance {self.tolerance:g})"
        gaps = np.abs(self.observed - self.expected)
        worst = int((gaps / self.tolerances).argmax())
        return (
            f"the results with {self.totals[worst]} detections are off by up to {gaps[worst]:.3g} "
            f"(tolerance {self.tolerances[worst]:.3g} for those)"
        )

    def blind_spots(self) -> list[str]:
        """A note on the totals whose probabilities could all be doubled unnoticed."""
        hidden = np.setdiff1d(self.totals[self.expected > 0], self.totals[self.expected > self.tolerances])
        hidden = np.intersect1d(hidden, self.totals[: self.given][self.observed[: self.given] > self.noise])
        if not len(hidden):
            return []
        totals = ", ".join(map(str, hidden.tolist()))
        return [f"Outcomes with {totals} detections were not checked: their probabilities are below the tolerance."]

    def _by_total(self, setup: Setup, slack: float) -> Array:
        """Where interference suppresses all outcomes of a total, the probability without it sets the scale."""
        _, firsts, which = np.unique(self.totals, return_index=True, return_inverse=True)
        scales = np.zeros(len(firsts))
        np.maximum.at(scales, which, self.expected)
        for k in np.flatnonzero(RELATIVE_TOLERANCE * scales < TOLERANCE):
            scales[k] = max(scales[k], RELATIVE_TOLERANCE * self._classical_scale(setup, firsts[k]))
        tolerances = np.array([default_tolerance(scale) for scale in scales])
        tolerances[scales == 0] = tolerances.max()  # a total that cannot be has no size of its own
        if not self.partial:  # what rounding hides in a sum, or a list with dark counts leaves out, may be missing
            unlisted = setup.detectors.dark_tail if any(setup.detectors.dark) else ROUNDING
            slack = max(slack, unlisted)
        return tolerances.clip(min=min(slack, tolerances.max()))[which]

    def _classical_scale(self, setup: Setup, place: int) -> float:
        example = self._example(setup, place)
        return example.classical_scale(example.counting_matrix())

    def _extend_to_all(self, setup: Setup) -> Array:
        distribution = setup.distribution()
        table = distribution._outcomes
        places = table.find(self.outcomes)
        others = np.delete(np.arange(len(distribution)), places[places >= 0])
        self.outcomes = np.vstack([self.outcomes, table.counts[others]])
        self.observed = np.pad(self.observed, (0, len(others)))
        return _at(distribution.probabilities, np.concatenate([places, others]))

    def _is_quick_to_list(self, setup: Setup) -> bool:
        """Quick in itself, or quicker than the given outcomes one by one."""
        whole = setup.listing_cost()
        if not whole.fits:
            return False
        one_by_one = self.given * (self._example(setup).listing_cost().seconds + _CALL_SECONDS)
        return whole.seconds < max(_QUICK_SECONDS, one_by_one)

    def _example(self, setup: Setup, place: int = 0) -> Setup:
        """The setup that gives only one of the outcomes, which stands for the others."""
        detectors = setup.detectors.at(np.minimum(self.outcomes[place], _saturations(setup)))
        return setup if detectors is None else setup.with_detectors(detectors)


def _saturations(setup: Setup) -> Array:
    """The most that each shown detector can show."""
    return np.array([setup.detectors.saturation(k) or MAX_COUNT for k in range(setup.detectors.shown)], np.int64)


def _at(probabilities: Array, places: Array) -> Array:
    """A place of −1 stands for an outcome that the model cannot give."""
    return np.append(probabilities, 0)[places]


# The ways in which probabilities can be right as far as they go.

Finding = tuple[str, str]  # the name of a cause, and its description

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


# Counts that were divided by their total.

_FEWEST_SHOTS = 50  # exact probabilities often have a smaller denominator
_MOST_SHOTS = 1e10  # floats still hold a count to a millionth
_MOST_IN_STEP = 10_000  # events in the least difference between two frequencies
_DIGITS = 1e-9  # relative; to find an unknown total, frequencies must have so many digits
_WHOLE = 1e-3  # of an event; a coincidence among numbers that are not frequencies is then rare
_NEARLY_WHOLE = 0.25  # of an event; where the total is given, the frequencies may be rounded
_PROBES = 8  # frequencies that a total is first tried on


def apparent_total(results: Results) -> int | None:
    """The least number of events of which these could be the frequencies, if there is a plausible one."""
    values = results.values
    if values.min() < 0 or abs(values.sum() - 1) > _DIGITS:
        return None
    levels = np.unique(np.append(values, 0))
    totals = np.rint(np.arange(1, _MOST_IN_STEP + 1) / max(np.diff(levels).min(), _DIGITS))
    totals = totals[totals <= _MOST_SHOTS]

    def are_whole(totals: Array, levels: Array) -> Array:
        counts = np.outer(totals, levels)
        return (np.abs(counts - np.rint(counts)) <= np.minimum(_DIGITS * counts, _WHOLE)).all(axis=1)

    for total in totals[are_whole(totals, levels[-_PROBES:])]:
        if are_whole(total[None], levels)[0]:
            return int(total) if total >= _FEWEST_SHOTS else None
    return None


def frequencies_as_counts(results: Results, shots: int) -> Results:
    """Counts that already add up to `shots` stay as they are."""
    counts = results.values * (1 if results.kind == "counts" else shots)
    whole = np.rint(counts)
    if whole.min() < 0 or np.abs(counts - whole).max() > _NEARLY_WHOLE or whole.sum() != shots:
        raise SfsunError(
            f"With shots={shots}, the results are not whole counts that add up to it. Check the total, or give the "
            "counts themselves."
        )
    return replace(results, values=whole, kind="counts")


def _advice_on_frequencies(total: int) -> str:
    return f"These look like frequencies: give the counts, or their total, as in shots={total} (--shots)."


# The verdict, and the search for its cause.

_LARGEST_FLOAT = 1e300  # a product of factorials is cut to this
_SETTLED = 1e-2  # a search ends with a step that lowers the sum of squares by less than this share
_SPARE_OUTCOMES = 3  # beyond a fit's parameters: one goes to the normalisation, and two are left to test it


def compare(
    experiment: Experiment, results: Results, tolerance: float | None, partial: bool, slack: float = 0.0
) -> Validation:
    """They agree if no listed probability is off by more than its tolerance, and none above it is missing."""
    setup = experiment._setup
    total = None if partial else apparent_total(results)
    if total is not None and not setup.listing_cost().fits:
        raise SfsunError(f"The experiment has too many outcomes for a list of all. {_advice_on_frequencies(total)}")
    listing = Listing(setup, results, tolerance, partial, slack)
    expected, found = listing.expected, dict[str, str]()
    neither = neither_counts_nor_probabilities(results)
    if ok := listing.fits(expected):
        noise = listing.noise if partial else max(listing.noise, ROUNDING)  # the sum of all is compared with 1
        agreement = show_agreement(listing.error(expected), noise)
        lines = [f"ok: the results agree with the model {agreement} (tolerance {listing.tolerance:g})."]
    elif not (found := dict(_errors_that_fit(experiment, listing))) and neither:
        found, lines = dict(_wrong_sum(listing)), [neither]
    else:
        found = found or dict(omission(listing))
        if not found and total is not None and _fit_as_counts(experiment._blueprint, results, total):
            found = {"frequencies": _advice_on_frequencies(total)}
        found, remarks = (found, []) if found else _fitted_cause(experiment._blueprint, listing)
        lines = [f"DISAGREEMENT: {listing.worst_gap()}."]
        if not found:
            lines.append(NOTHING_FITS if total is None else _advice_on_frequencies(total))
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


def _fit_as_counts(blueprint: Blueprint, results: Results, total: int) -> bool:
    found = recorded(blueprint.setup, frequencies_as_counts(results, total))
    if len(found.impossible.values):
        return False
    comparison = comparison_of(blueprint, found.possible, found.recording)
    return comparison.test(comparison.model) >= SIGNIFICANCE


def _fitted_cause(blueprint: Blueprint, listing: Listing) -> tuple[dict[str, str], list[str]]:
    """The first imperfection that fits, as exact numbers fit no second but by containing it; and further lines."""
    models = list(itertools.chain(*hypotheses.rounds(blueprint)))
    if blueprint.light.emitters is not None:
        models.insert(0, hypotheses.other_overlap(blueprint))
    present, left_open = np.count_nonzero(_present(listing)), hypotheses.LeftOpen()
    for model in models:
        name = hypotheses.name_of(model)
        if present < model.space.size + _SPARE_OUTCOMES:
            continue
        try:
            best, has_converged = hypotheses.search(_likelihood(model, listing), _SETTLED)
        except SfsunError as error:  # the herald never fires, or the job is too large
            left_open.note(model, error)
            continue
        if listing.fits(best.expected):
            if name == "overlap":
                return {}, [OVERLAP_FITS.format(best.values[name])]
            return {name: hypotheses.in_words(model, best.values)}, []
        if not has_converged:
            left_open.unsettled.append(name)
    return {}, left_open.lines()


def _likelihood(model: Model, listing: Listing) -> Likelihood:
    def expected_at(values: Values) -> Array:
        setup = model.at(values).setup
        hypotheses.require_quick(setup, model.space.size)
        return listing.of(setup)

    error = max(float(listing.tolerances.min()), listing.noise)
    return Likelihood(model.space, listing.observed, expected_at, error)


def _errors_that_fit(experiment: Experiment, listing: Listing) -> Iterator[Finding]:
    total, tolerance = listing.observed.sum(), listing.tolerance
    input_factorials = factorials(experiment._setup.light.occupations)
    input_factor = min(input_factorials, _LARGEST_FLOAT)
    if not listing.partial and abs(total - 1) > tolerance and listing.fits_scaled(listing.expected):
        yield "sum", f"The sum of the probabilities is {total:.9g}, not 1; divided by it, they agree."
        if input_factor > 1 and abs(total / input_factor - 1) <= tolerance:
            yield "factorials", f"Factorials are missing: those of the input, whose product is {input_factorials}."
        return
    for mistake in convention_errors(experiment._blueprint):
        yield from _if_it_fits(mistake, listing, input_factor)


def _if_it_fits(mistake: Mistake, listing: Listing, input_factor: float) -> Iterator[Finding]:
    try:
        expected = listing.of(mistake.setup)
    except SfsunError:  # under this convention the herald never fires, or the job is too large
        return
    if mistake.weight is not None:
        weights = mistake.weight(listing.outcomes)
        if listing.partial:  # a free scale would fit any single outcome
            fits = any(listing.fits(expected * weights * scale) for scale in (1, input_factor))
        else:
            fits = listing.fits_scaled(expected * weights)
        if fits and weights[: listing.given].max() > 1:
            yield mistake.name, mistake.text
    elif listing.fits(expected):
        yield mistake.name, mistake.text
    elif not listing.partial and listing.fits_scaled(expected) and listing.unlisted(expected) <= listing.tolerance:
        yield mistake.name, mistake.text
        yield "sum", f"The sum of the probabilities is also {listing.observed.sum():.9g}, not 1."


def _wrong_sum(listing: Listing) -> Iterator[Finding]:
    total = listing.observed.sum()
    if not listing.partial and abs(total - 1) > listing.tolerance:
        yield "sum", f"Their sum is {total:.9g}, not 1, but rescaling does not make them agree."
