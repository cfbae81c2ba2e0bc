"""`certify`: intervals on the sector weights that assume nothing about the internal states."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.certificates import effects, witnesses
from sfsun.analysis.certificates.effects import EffectPlan, Effects
from sfsun.analysis.certificates.probes import ProbePlan
from sfsun.analysis.certificates.record import Record
from sfsun.analysis.certificates.witnesses import ROUNDS, Events, Evidence, Probabilities, estimate
from sfsun.analysis.fitting.of_experiments import error_that_explains
from sfsun.analysis.fitting.study import in_words
from sfsun.analysis.read import ResultsLike, read_results
from sfsun.analysis.recording import neither_counts_nor_probabilities, suspicions
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost, show_count
from sfsun.core.progress import track
from sfsun.core.tables import Table, Tabular, frame, label
from sfsun.counts.table import Where
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment
from sfsun.irreps.partitions import BySector
from sfsun.light.number_state import NumberState
from sfsun.results.distribution import show_p

if TYPE_CHECKING:
    from pandas import DataFrame

# What `certify` returns, and how it prints.

_FEWEST_DECIMALS = 3
_MOST_DECIMALS = 9


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Tabular):
    """The claim of `certify`. It prints as a table of the weights, with its assumptions.

    Attributes:
        ok: Whether some internal state fits the results. If not, the claim is withheld and the mappings are empty.
        diagnosis: The claim in words, or why it is withheld.
        weights: {partition: weight} of a state that fits best. They sum to 1, but only the intervals are certified.
        intervals: {partition: (low, high)}. Each holds the true weight with `confidence`, one by one and not jointly.
        undetermined: The sectors whose weight this circuit and record do not fix, so that an interval may stay wide.
        confidence: As it was asked for; None for probabilities, whose intervals are certain.
        shots: The number of events that were used; None for probabilities.
        p_value: Of the test that some state fits; None for probabilities.
        assumptions: What must be true for the claim to hold.
        notes: How the data were conditioned, what was not used, and what the test of fit cannot see.
    """

    ok: bool
    diagnosis: str
    weights: dict[Counts, float]
    intervals: dict[Counts, tuple[float, float]]
    undetermined: tuple[Counts, ...]
    confidence: float | None
    shots: int | None
    p_value: float | None
    assumptions: tuple[str, ...]
    notes: tuple[str, ...]

    def to_frame(self) -> DataFrame:
        """A pandas row for each sector: sector, weight, low, high and determined. A withheld claim has no rows."""
        sectors = list(self.weights)
        return frame(
            {
                "sector": sectors,
                "weight": [self.weights[parts] for parts in sectors],
                "low": [self.intervals[parts][0] for parts in sectors],
                "high": [self.intervals[parts][1] for parts in sectors],
                "determined": [parts not in self.undetermined for parts in sectors],
            }
        )

    def _table(self) -> Table:
        rows = [self._row(parts) for parts in self.weights]
        footer = ["Assumed:", *(f"- {assumption}" for assumption in self.assumptions), *self.notes]
        return Table(self.diagnosis, ["sector", "weight", "at least", "at most"], rows, "\n".join(footer))

    def _row(self, parts: Counts) -> list[str]:
        """With two digits of the width, and the ends rounded outwards."""
        low, high = self.intervals[parts]
        decimals = 1 - math.floor(math.log10(max(high - low, 10.0**-_MOST_DECIMALS)))
        decimals = min(max(decimals, _FEWEST_DECIMALS), _MOST_DECIMALS)
        unit = 10**decimals
        numbers = self.weights[parts], math.floor(low * unit) / unit, math.ceil(high * unit) / unit
        weight, *ends = (f"{number:.{decimals}f}" for number in numbers)
        return [label(parts), f"({weight})" if parts in self.undetermined else weight, *ends]


# The steps of a certificate.

_CONFIDENCE = 0.95
_SIGNIFICANCE = 0.01
_HEDGE = 1e-3  # events; so few leave the likeliest state where it is

_PRODUCTS_PER_SECOND = 1.5e10  # in a matrix product or a Cholesky factorisation
_STEP_PRODUCTS = 0.7  # times N!³, for a step of the solver: half for its factorisation, and half for the rest
_ENTRIES_PER_SECOND = 5e7  # of an array with a number for each outcome
_PASSES_PER_BOUND = 300  # over such an array
_VECTORS = 40  # such arrays that are held at a time
_SQUARES = 12  # and matrices of side N!
_SLICE_BYTES = 6e7  # for the rows of a matrix that are worked on at a time

_AT_THE_CENTRE = (
    "\nIn first order, no error gives an outcome that the central values forbid. Measure those that are exactly 0 or 1."
)
_ANY_STATE = (
    "Nothing is assumed about the internal states: the indistinguishability given with the photons is not used."
)


def certify(
    experiment: Experiment,
    results: ResultsLike,
    *,
    confidence: float = _CONFIDENCE,
    significance: float = _SIGNIFICANCE,
    tolerance: float | None = None,
    condition: bool = True,
    values: str | None = None,
    outcomes: str | None = None,
    first_detector: int | None = None,
    column: str | None = None,
    decimal: str | None = None,
    where: Where | None = None,
) -> Certificate:
    """Each sector's weight with a confidence interval, for any internal state: pure, mixed or entangled.

    The weight of (N) is the probability that the N photons behave as perfectly identical. The intervals hold for any
    number of events, one by one. They rest on the experiment as given, with its brightness and g2. If it has an
    `uncertainty` or comes from a calibration, they allow for those errors, which must be small.

    Args:
        experiment: With 2 to 6 photons in separate inputs. How alike it says they are is not used.
        results: Counts, samples or probabilities, in any form that `validate` takes.
        confidence: The least probability with which an interval holds the true weight.
        significance: The claim is withheld if the test that some state fits the counts gives a p-value below this.
        tolerance: How far each of given probabilities may be off: by default 1e-7, or 1e-4 of the largest if less.
        condition: Condition on the totals of detections that the results list, and take them as clicks if no outcome
            has a count above 1. With False, whatever the experiment keeps counts as recorded.
        values, outcomes, first_detector, column, decimal, where: As for `read_results`.

    Returns:
        A `Certificate`, whose `weights` and `intervals` are mappings over the partitions of N.

    >>> import numpy as np, sfsun
    >>> experiment = sfsun.Experiment(np.array([[1, 1], [1, -1]]) / 2**0.5, sfsun.Photons((1, 1)))
    >>> claim = certify(experiment, {(2, 0): 4790, (1, 1): 400, (0, 2): 4810})
    >>> round(claim.weights[2,], 3), np.round(claim.intervals[2,], 2).tolist()
    (0.96, [0.95, 0.97])
    """
    confidence = _probability("confidence", confidence)
    significance = _probability("significance", significance)
    tolerance = None if tolerance is None else arguments.real("tolerance", tolerance, 0, 1)
    condition = arguments.flag("condition", condition)
    found = read_results(
        results,
        experiment,
        values=values,
        outcomes=outcomes,
        first_detector=first_detector,
        column=column,
        decimal=decimal,
        where=where,
    )
    setup, state = single_photons(experiment._setup)
    record = Record.of(setup, found, tolerance, condition)
    setup.with_detectors(record.by_total()[0]).require_scale()
    blueprint, has_second_photons = experiment._blueprint, setup.light.photon_numbers[-1] > state.photons
    errors = [name for name in blueprint.uncertainty.names if name != "visibility"]
    if errors and not record.shots:
        raise SfsunError(
            "The experiment's uncertainty can be carried only with counts, and results holds probabilities."
        )
    probes = ProbePlan(blueprint, record) if errors or has_second_photons else None
    listing = probes if probes and has_second_photons else EffectPlan(setup, state, record)
    cost = _cost(listing, setup.detectors.shown)
    (cost + probes.cost() if probes and probes is not listing else cost).require(
        f"Certifying {state.photons} photons from {show_count(listing.most_outcomes)} outcomes",
        f"Keep only {state.photons}-fold events with postselect={state.photons}, or bin the outputs with detectors=.",
    )

    if record.shots:
        idle = {"tolerance": tolerance is not None}
    else:
        idle = {"confidence": confidence != _CONFIDENCE, "significance": significance != _SIGNIFICANCE}
        confidence, significance = _CONFIDENCE, _SIGNIFICANCE
    unused = [f"{name} had no effect: the results are {found.kind}." for name, given in idle.items() if given]
    draft = Certificate(
        ok=False,
        diagnosis="",
        weights={},
        intervals={},
        undetermined=(),
        confidence=confidence if record.shots else None,
        shots=record.shots,
        p_value=0.0 if record.shots else None,
        assumptions=_assumptions(setup, record, errors, has_second_photons),
        notes=(_ANY_STATE, *record.notes, *found.notes, *unused),
    )

    def refuted(draft: Certificate, diagnosis: str) -> Certificate:
        suspected = suspicions(experiment, replace(found, outcomes=record.outcomes, values=record.values))
        return replace(draft, diagnosis="\n".join([neither_counts_nor_probabilities(found) or diagnosis, *suspected]))

    effects = listing.effects()
    if (impossible := _impossible(effects, record)).any():
        return refuted(draft, _impossible_text(record, impossible, state.photons) + (_AT_THE_CENTRE if errors else ""))
    evidence = _evidence(effects, record)
    if probes and errors:
        first = probes.with_slopes(effects)
        effects = probes.with_slopes(effects, estimate(first, evidence, _HEDGE).errors(first, evidence))
    likeliest = estimate(effects, evidence, _HEDGE)
    p_value = witnesses.misfit_p_value(effects, evidence, likeliest)
    draft = replace(draft, p_value=p_value if record.shots else None)
    if p_value < significance:
        explained = _error_that_explains(experiment, record, found, condition, significance) if record.shots else []
        return refuted(draft, "\n".join([_misfit_text(record, p_value, setup), *explained]))

    weights, intervals = _claims(effects, evidence, likeliest.state, confidence)
    undetermined = tuple(parts for parts, each in effects.blocks.projectors.items() if not effects.determines(each))
    return replace(
        draft,
        ok=True,
        diagnosis=_claim_text(record, confidence, len(weights)),
        weights=weights,
        intervals=intervals,
        undetermined=undetermined,
        notes=(*draft.notes, *_blind_spots(effects, undetermined)),
    )


def _error_that_explains(
    experiment: Experiment, record: Record, found: Results, condition: bool, significance: float
) -> list[str]:
    """Only pure photons are tried, so a failure to explain says nothing."""
    if experiment._setup.light.emitters is None:
        return []
    start = experiment._like(experiment._blueprint.changed(overlap=0.9))
    kept = replace(found, outcomes=record.outcomes, values=record.values)
    return [
        line for line in error_that_explains([start], [kept], [["gram"]], condition, significance) if "would" in line
    ]


def _probability(name: str, value: float) -> float:
    probability = arguments.real(name, value, 0, 1)
    if probability in (0, 1):
        raise SfsunError(f"{name} must lie between 0 and 1 and be neither, got {probability:g}.")
    return probability


def _impossible(effects: Effects, record: Record) -> Array:
    """Which of the record's values no state gives."""
    tolerance, unlisted = record.tolerance or 0, effects.outcomes.find(record.outcomes) < 0
    if not (record.values[~unlisted] > 0).any():
        return record.values != 0
    return (unlisted & (record.values > tolerance)) | (record.values < -tolerance)


def _evidence(effects: Effects, record: Record) -> Evidence:
    places = effects.outcomes.find(record.outcomes)
    values = np.bincount(places[places >= 0], record.values[places >= 0], len(effects.classical))
    return Events(values.astype(np.int64)) if record.tolerance is None else Probabilities(values, record.tolerance)


def _claims(
    effects: Effects, evidence: Evidence, likeliest: Array, confidence: float
) -> tuple[dict[Counts, float], dict[Counts, tuple[float, float]]]:
    """An interval is stretched to take in the likeliest weight, which can only make it safer."""
    blocks = effects.blocks
    bound = witnesses.Bounds(effects, evidence, error_rate=(1 - confidence) / 2)
    weights, intervals = {}, {}
    for parts, projector in track(blocks.projectors.items(), "Sectors", len(blocks.sectors)):
        weights[parts] = weight = float(np.clip(projector @ likeliest, 0, 1))
        low, high = bound.lower(projector), 1 - bound.lower(blocks.identity - projector)
        intervals[parts] = min(low, weight), max(high, weight)
    return BySector(weights), BySector(intervals)


def _cost(listing: EffectPlan | ProbePlan, detectors: int) -> Cost:
    outcomes, size, moments = listing.most_outcomes, listing.blocks.size, witnesses.moment_count(detectors)
    bound_count = 2 * len(listing.blocks.sectors)
    grams = 3 * ROUNDS + 2
    steps = (bound_count * witnesses.TYPICAL_SOLVES + grams) * effects.TYPICAL_STEPS
    products = outcomes * (grams * size**2 + 2 * moments * (moments + size)) + steps * _STEP_PRODUCTS * size**3
    entries = outcomes * (bound_count * _PASSES_PER_BOUND + grams * size + 4 * moments)
    work = Cost.of(products, _PRODUCTS_PER_SECOND, _SLICE_BYTES) + Cost.of(entries, _ENTRIES_PER_SECOND, 0)
    held = 8 * (outcomes * (size + _VECTORS + detectors) + _SQUARES * size**2)
    return (listing.cost() + work).holding(held)


# What a certificate rests on, and the refusal of light that breaks it.

MOST_PHOTONS = 6  # a state has N! coordinates, and the solver's work grows as their cube


def single_photons(setup: Setup) -> tuple[Setup, NumberState]:
    """The setup with a brightness turned into loss at the inputs, and its photons, of which only the number is used."""
    setup.light.require_bounded("certify")
    emitters = setup.light.emitters
    if emitters is not None and not emitters.second_is_alone:
        raise SfsunError(
            "certify cannot take g2_distinguishable=False, which is itself a model of the internal states. Drop that "
            "keyword, or use fit."
        )
    states = [emitters.nominal] if emitters else [state for _, state in setup.light.mixture]
    if not all(state.has_definite_occupations for state in states) or len({s.occupations for s in states}) > 1:
        raise SfsunError(
            "certify assumes one photon in each input, but the photons are in a superposition or mixture of "
            "occupations. Give Photons((1, 1, 0, ...))."
        )
    state = states[0]
    if max(state.occupations, default=0) > 1:
        raise SfsunError(
            f"certify assumes one photon in each input, but the photons {tuple(setup.light.occupations)} have a "
            "shared input. Use fit for those."
        )
    if state.photons < 2:
        raise SfsunError(f"certify compares photons, so it needs at least 2; the experiment has {state.photons}.")
    if state.photons > MOST_PHOTONS:
        raise SizeError(
            f"certify takes up to {MOST_PHOTONS} photons, and the experiment has {state.photons}. Use fit, which "
            "assumes a model of the photons."
        )
    return setup.with_failures_as_loss(), state


def _assumptions(setup: Setup, record: Record, errors: list[str], has_second_photons: bool) -> tuple[str, ...]:
    inputs = ", ".join(map(str, setup.light.inputs))
    source = f"One photon, and never two, enters each of the inputs {inputs}."
    if has_second_photons or "g2" in errors:
        source = (
            f"The emitters in the inputs {inputs} fire independently, with the given g2. A second photon is orthogonal "
            "to all others, and the weights are those of the first photons."
        )
    circuit = "The circuit and the detectors are exactly as given, and treat all internal states alike."
    if errors:
        circuit = (
            f"The experiment is as given within the errors of {in_words(errors)}, which are normal and small. It "
            "treats all internal states alike."
        )
    if record.needs_every_photon(setup) and "g2" not in errors:
        loss = "Brightness and a loss common to all outputs need not be known, as no event lost a photon."
    else:
        loss = f"The brightness and all loss are as given{' too' if errors else ''}, since these events depend on them."
    if record.tolerance is None:
        data = "The events are independent draws from one state."
    else:
        data = (
            f"Each probability is right to {record.tolerance:g}, up to a common factor. For measured data, give counts."
        )
    return source, circuit, loss, data


# The sentences of a certificate.

_NAMED = 3  # impossible outcomes


def _claim_text(record: Record, confidence: float, sectors: int) -> str:
    if record.shots is None:
        return "Certified from probabilities: all intervals hold together."
    text = f"Certified from {record.amount(record.shots)}: each interval holds with {100 * confidence:.10g}% confidence"
    if sectors == 2:
        return f"{text}, and each implies the other."
    error_rate = (1 - confidence) / sectors
    unit = 10 ** (1 - math.floor(math.log10(error_rate)))
    jointly = math.ceil(round((1 - error_rate) * unit, 3)) / unit
    return (
        f"{text}, one by one.\nFor all {sectors} to hold together with that confidence, ask for confidence={jointly}."
    )


def _impossible_text(record: Record, which: Array, photons: int) -> str:
    outcomes, values = record.outcomes[which], record.values[which]
    largest = np.argsort(-np.abs(values), kind="stable")[:_NAMED]
    named = "; ".join(f"{label(outcomes[k])} with {record.amount(values[k])}" for k in largest)
    if len(values) > _NAMED:
        named += f"; and {len(values) - _NAMED:,} more"
    advice = "Check the inputs, the dark counts, the loss, and whether the detectors only click."
    if (outcomes.sum(axis=1) != photons).any() and record.detectors.postselect is None:
        advice += f" postselect={photons} sets events with other totals aside, but does not remove their cause."
    return f"WITHHELD: no state of {photons} photons gives {named}.\n{advice}"


def _misfit_text(record: Record, p_value: float, setup: Setup) -> str:
    if record.shots is None:
        what = f"the probabilities to within {record.tolerance:g}"
        advice = "If they are rounded, give a tolerance; if they are measured frequencies, give the counts."
    else:
        what = f"the {record.amount(record.shots)} ({show_p(p_value)})"
        advice = "validate names the usual convention errors."
    if not record.needs_every_photon(setup):
        advice += " If the loss is not known, keep only events that lose no photon, with postselect."
    lowest, highest = record.outcomes.min(axis=0), record.outcomes.max(axis=0)
    constant = [k for k, count in enumerate(lowest) if 0 < count == highest[k] and record.detectors.heralds[k] is None]
    if constant:
        advice += f" Detector {constant[0]} always shows {lowest[constant[0]]}; if it heralds, say so with herald."
    return f"WITHHELD: no internal state fits {what}.\nCheck the circuit, the detectors and the source. {advice}"


def _blind_spots(effects: Effects, undetermined: tuple[Counts, ...]) -> list[str]:
    notes = []
    if undetermined:
        every = len(undetermined) == len(effects.blocks.sectors)
        which = "any weight" if every else "the weight of " + ", ".join(map(label, undetermined))
        notes.append(
            f"These outcomes do not fix {which} in general, so more events may not close the intervals. "
            "A weight in brackets may be one of many that fit."
        )
    if len(effects.classical) > effects.rank:
        notes.append("The test of fit cannot see an error in the circuit or the source that some state would mimic.")
    else:
        notes.append("The outcomes are no more than the parameters, so the test of fit can hardly see a wrong circuit.")
    return notes
