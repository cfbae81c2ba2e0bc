"""`certify`: intervals on the sector weights that assume nothing about the internal states."""

from dataclasses import replace

import numpy as np

from sfsun.analysis.certificates import assumptions, bounds, misfit, solver, wording
from sfsun.analysis.certificates.effects import EffectPlan, Effects
from sfsun.analysis.certificates.estimate import ROUNDS, estimate
from sfsun.analysis.certificates.evidence import Events, Evidence, Probabilities
from sfsun.analysis.certificates.record import Record
from sfsun.analysis.certificates.report import Certificate
from sfsun.analysis.read import ResultsLike, read_results
from sfsun.analysis.suspicions import neither_counts_nor_probabilities, suspicions
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost, show_count
from sfsun.core.progress import track
from sfsun.counts.request import Where
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.irreps.partitions import BySector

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

_ANY_STATE = "Nothing is assumed about the internal states: the likeness given with the photons is not used."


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

    The weight of (N) is the chance that the N photons behave as perfectly identical. The intervals hold for any number
    of events, one by one. They rest on the circuit and the detectors as given, and on one photon in each input.

    Args:
        experiment: With 2 to 6 photons in separate inputs. How alike it says they are is not used.
        results: Counts, samples or probabilities, in any form that `validate` takes.
        confidence: The least chance with which an interval holds the true weight.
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
    confidence = _chance("confidence", confidence)
    significance = _chance("significance", significance)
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
    setup, state = assumptions.single_photons(setup_of(experiment))
    record = Record.of(setup, found, tolerance, condition)
    listing = EffectPlan(setup, state, record)
    _cost(listing, setup.detectors.shown).require(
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
        assumptions=assumptions.stated(setup, record, state.photons),
        notes=(_ANY_STATE, *record.notes, *found.notes, *unused),
    )

    def refuted(draft: Certificate, diagnosis: str) -> Certificate:
        suspected = suspicions(experiment, replace(found, outcomes=record.outcomes, values=record.values))
        return replace(draft, diagnosis="\n".join([neither_counts_nor_probabilities(found) or diagnosis, *suspected]))

    effects = listing.effects()
    if (impossible := _impossible(effects, record)).any():
        return refuted(draft, wording.impossible(record, impossible, state.photons))
    evidence = _evidence(effects, record)
    likeliest = estimate(effects, evidence, _HEDGE)
    p_value = misfit.p_value(effects, evidence, likeliest)
    draft = replace(draft, p_value=p_value if record.shots else None)
    if p_value < significance:
        return refuted(draft, wording.misfit(record, p_value, state.photons))

    weights, intervals = _claims(effects, evidence, likeliest.state, confidence)
    undetermined = tuple(parts for parts, each in effects.blocks.projectors.items() if not effects.determines(each))
    return replace(
        draft,
        ok=True,
        diagnosis=wording.claim(record, confidence, len(weights)),
        weights=weights,
        intervals=intervals,
        undetermined=undetermined,
        notes=(*draft.notes, *wording.blind_spots(effects, undetermined)),
    )


def _chance(name: str, value: float) -> float:
    chance = arguments.real(name, value, 0, 1)
    if chance in (0, 1):
        raise SfsunError(f"{name} must lie between 0 and 1 and be neither, got {chance:g}.")
    return chance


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
    bound = bounds.Bounds(effects, evidence, error_rate=(1 - confidence) / 2)
    weights, intervals = {}, {}
    for parts, projector in track(blocks.projectors.items(), "Sectors", len(blocks.sectors)):
        weights[parts] = weight = float(np.clip(projector @ likeliest, 0, 1))
        low, high = bound.lower(projector), 1 - bound.lower(blocks.identity - projector)
        intervals[parts] = min(low, weight), max(high, weight)
    return BySector(weights), BySector(intervals)


def _cost(listing: EffectPlan, detectors: int) -> Cost:
    outcomes, size, moments = listing.most_outcomes, listing.blocks.size, misfit.moment_count(detectors)
    bound_count = 2 * len(listing.blocks.sectors)
    grams = 3 * ROUNDS + 2
    steps = (bound_count * bounds.TYPICAL_SOLVES + grams) * solver.TYPICAL_STEPS
    products = outcomes * (grams * size**2 + 2 * moments * (moments + size)) + steps * _STEP_PRODUCTS * size**3
    entries = outcomes * (bound_count * _PASSES_PER_BOUND + grams * size + 4 * moments)
    work = Cost.of(products, _PRODUCTS_PER_SECOND, _SLICE_BYTES) + Cost.of(entries, _ENTRIES_PER_SECOND, 0)
    held = 8 * (outcomes * (size + _VECTORS + detectors) + _SQUARES * size**2)
    return (listing.cost() + work).holding(held)
