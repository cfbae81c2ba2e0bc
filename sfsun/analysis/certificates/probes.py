"""The effects where emitters give second photons, and how any effects change within the experiment's errors.

A second photon that is orthogonal to all others leaves each probability linear in the state ρ of the first photons. So
the probabilities for some more than N! Gram matrices give the effects, by least squares. Those matrices need not be
positive, as the formula is a polynomial in them, and random ones make the equations well conditioned.
"""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.algorithms.stacks.stacked import Stacked, as_stack
from sfsun.analysis.certificates.effects import NEVER, Blocks, Effects, basis_overlaps
from sfsun.analysis.certificates.record import Record
from sfsun.analysis.model import Model, nuisances
from sfsun.analysis.parameters import Nuisance
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.progress import track
from sfsun.detection.outcomes import OutcomeTable
from sfsun.detection.response import Response
from sfsun.experiments.blueprint import Blueprint
from sfsun.experiments.photons import Photons
from sfsun.irreps import symmetric

_PROBES = 2  # for each coordinate of a state
_STEP = 1e-3  # of a standard error, for a difference quotient
_SQUARE = 2.0  # z² passes 2 × 2 about as seldom as |z| passes 2
_PRODUCTS_PER_SECOND = 1e10


class ProbePlan:
    """The work, which can be sized before it is done."""

    def __init__(self, blueprint: Blueprint, record: Record) -> None:
        if blueprint.light.emitters is None:
            blueprint = blueprint._with_photons(Photons(blueprint.light.occupations))
        blueprint = blueprint.changed(overlap=0.0)._with(uncertainty=blueprint.uncertainty.without(["visibility"]))
        [errors], [columns] = nuisances([blueprint])
        self._model, self._record = Model(blueprint, errors, columns=columns), record
        self.blocks = Blocks(sum(blueprint.light.occupations))
        spaces = [blueprint.setup.counting_matrix(detectors).space for detectors in record.by_total()]
        self._responses = [Response(space) for space in spaces if space.required <= space.photon_numbers[-1]]
        self._tapes: dict[Hashable, Stacked] = {}

    @property
    def most_outcomes(self) -> int:
        return sum(response.most_outcomes for response in self._responses)

    def cost(self) -> Cost:
        size, models = self.blocks.size, 3 * self._model.space.size + 1
        total = Cost.of(models * self.most_outcomes * _PROBES * size**2, _PRODUCTS_PER_SECOND, 0)
        total = total.holding(8 * self.most_outcomes * size * (2 * models + 4 * _PROBES))
        total = sum((response.space.listing_cost() for response in self._responses), total)
        if not total.fits:
            return total
        tape = self._tape(self._model.blueprint.setup, self._listed())
        return total + tape.cost + Cost(models * _PROBES * size * tape.seconds, 0)

    def effects(self) -> Effects:
        setup, listed = self._model.blueprint.setup, self._listed()
        matrix = self._unscaled(setup, listed)
        classical = matrix @ _distinguishable(self.blocks)
        possible = classical > NEVER * classical.max(initial=0)
        success = classical[possible].sum() or 1
        table = OutcomeTable(listed[possible], setup.detectors.groups[: setup.detectors.shown])
        return Effects(self.blocks, table, matrix[possible] / success, classical[possible] / success)

    def with_slopes(self, effects: Effects, z: Array | None = None) -> Effects:
        """Given the likeliest errors z, the effects become those of the tangent there.

        Their curvature then counts as one more error, since at a balanced splitter the slope that matters vanishes.
        """
        model, outcomes = self._model, effects.outcomes.counts
        if not (model.space.size and len(outcomes)):
            return effects
        is_curved = np.zeros(model.space.size, bool)  # the other errors act about linearly, and may be at a bound
        for errors, span in model.space.spans.items():
            is_curved[span] = isinstance(errors, Nuisance) and "matrix" in errors.directions
        around = np.where(is_curved, 0 if z is None else z, 0.0)

        def at(errors: Array) -> Array:
            return self._unscaled(model.setup(model.keywords(model.space.values(errors / Nuisance.unit))), outcomes)

        central, there = at(0 * around), at(around)
        success = central.sum(axis=0) @ _distinguishable(self.blocks)
        steps = track(around + _STEP * np.eye(len(around)), "Errors", len(around))
        slopes = np.array([at(errors) - there for errors in steps]) / (_STEP * success)
        second_order = (there - central) / success - np.tensordot(around, slopes, 1)
        if z is not None and is_curved.any():
            whole_steps = around + np.eye(len(around))[is_curved]
            curvature = sum(at(errors) - there for errors in whole_steps) / success - slopes[is_curved].sum(axis=0)
            slopes = np.concatenate([slopes, [_SQUARE * curvature]])
        return replace(effects, matrix=effects.matrix + second_order, slopes=slopes)

    def _listed(self) -> Array:
        detectors = self._record.detectors
        listed = np.vstack(
            [np.zeros((0, detectors.shown), np.int16), *(each.outcomes().counts for each in self._responses)]
        )
        return listed[detectors.keeps_shown(listed)]

    def _unscaled(self, setup: Setup, outcomes: Array) -> Array:
        """[outcome, coordinate]"""
        grams, inverse = _probes(self.blocks.photons)
        probabilities = np.empty((len(grams), len(outcomes)))
        if len(outcomes):
            self._tape(setup, outcomes).run(as_stack([setup.matrix]), grams, probabilities)
        return (inverse @ probabilities).T

    def _tape(self, setup: Setup, outcomes: Array) -> Stacked:
        detectors = replace(self._record.detectors, dark=setup.detectors.dark, postselect=None)
        stacked = Stacked(
            replace(setup, detectors=detectors, efficiency=1.0),
            outcomes,
            gram_size=self.blocks.photons,
            conditional=False,
        )
        return self._tapes.setdefault((setup.light.key(with_states=False), detectors, outcomes.tobytes()), stacked)


@memoized
def _probes(photons: int) -> tuple[Array, Array]:
    """Hermitian matrices S as a stack, and the map from their probabilities to the coordinates of an effect."""
    random, shape = np.random.default_rng(0), (_PROBES * math.factorial(photons), photons, photons)
    upper = np.triu(random.uniform(0.3, 1.4, shape) * np.exp(2j * np.pi * random.random(shape)), 1)
    grams = upper + upper.conj().swapaxes(1, 2) + np.eye(photons)
    overlaps = np.array([gram[np.arange(photons), symmetric.permutations(photons)].prod(axis=1) for gram in grams])
    states = np.linalg.solve(basis_overlaps(photons).T, overlaps.T).real.T
    return grams.reshape(len(grams), -1), np.linalg.pinv(states)


def _distinguishable(blocks: Blocks) -> Array:
    """Their state, in which a sector of dimension d has the weight d² / N!."""
    projectors = np.array(list(blocks.projectors.values()))
    return projectors @ blocks.identity @ projectors / blocks.size
