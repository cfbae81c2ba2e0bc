"""How much interference favours an event, without the sum over all outcomes that its likelihood would need.

A score need not be a likelihood. Its distribution is taken from exact samples, so a crude one costs only power.
"""

import math

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import TINY
from sfsun.analysis.validation.lights import nominal_state
from sfsun.core import permanents
from sfsun.core.arguments import Array
from sfsun.core.jit import kernel
from sfsun.core.lanes import STRIDE, scratch
from sfsun.core.permanents import glynn, gray_steps
from sfsun.core.threads import split
from sfsun.irreps.partitions import factorials
from sfsun.light.pure_product import PureProduct

_MOST_PHOTONS = 26  # in a permanent: a third of a second for each event
_FLOOR, _CEILING = 0.1, 100.0  # on a ratio; photons that are not quite identical fill in a permanent's zeros
_BLOCK_ROWS = 2**14  # of outcomes that are turned into floats at a time

INTERFERENCE = slice(2)  # the scores that depend on how alike the photons are


class Scores:
    """For product states and emitters. Hidden detectors take part, with the counts that they herald on."""

    def __init__(self, setup: Setup) -> None:
        state = nominal_state(setup)
        assert state is not None
        detectors = setup.detectors
        self._hidden = np.array(detectors.heralds[detectors.shown :], np.int64)
        self._photons, self._input_factorials = state.photons, factorials(state.occupations)
        blocks = [setup.matrix[list(group)][:, setup.light.inputs[state.inputs]] for group in detectors.groups]
        if isinstance(state, PureProduct):
            visibilities = np.abs(state.gram) ** 2
        else:
            visibilities = np.einsum("iab,jba->ij", state.states, state.states).real
        self._pair_ratios = _pair_ratios(blocks, visibilities)
        # Aaronson and Arkhipov's row norms, which tell this circuit from another and from uniform noise.
        intensities = np.array([(np.abs(block) ** 2).sum() for block in blocks]) + TINY
        self._brightness = np.log(intensities / intensities.mean() + _FLOOR)
        self._is_bin = np.array([len(block) > 1 for block in blocks])
        rows = np.array([block[0] for block in blocks], np.complex128)
        self._rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)

    def of(self, outcomes: Array) -> Array:
        """[outcome, 3]: the scores by pairs of detections, by permanents, and by how bright the detectors are."""
        scores = np.zeros((len(outcomes), 3))
        for start in range(0, len(outcomes), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            counts = np.hstack([outcomes[block], np.tile(self._hidden, (len(outcomes[block]), 1))])
            scores[block, 0] = self._by_pairs(counts.astype(float))
            scores[block, 1] = self._by_permanents(counts)
            scores[block, 2] = counts @ self._brightness
        return scores

    def has_permanent(self, outcomes: Array) -> Array:
        """It takes the mode of every photon."""
        if self._photons > _MOST_PHOTONS or self._is_bin[outcomes.shape[1] :].any():
            return np.zeros(len(outcomes), bool)
        missing = self._photons - self._hidden.sum() - outcomes.sum(axis=1)
        return (missing == 0) & ~outcomes[:, self._is_bin[: outcomes.shape[1]]].any(axis=1)

    @property
    def permanent_seconds(self) -> float:
        return permanents.cost(min(self._photons, _MOST_PHOTONS), 2).seconds

    def _by_pairs(self, counts: Array) -> Array:
        """The sum of `_pair_ratios` over all pairs of detections."""
        ratios = self._pair_ratios
        return (((counts @ ratios) * counts).sum(axis=1) - counts @ np.diagonal(ratios)) / 2

    def _by_permanents(self, counts: Array) -> Array:
        """log(|perm M|² / perm |M|²), the likelihood ratio of identical photons and classical particles; or 0."""
        scores = np.zeros(len(counts))
        chosen = np.flatnonzero(self.has_permanent(counts[:, : counts.shape[1] - len(self._hidden)]))
        if not len(chosen) or not self._photons:
            return scores
        detectors = np.tile(np.arange(counts.shape[1]), len(chosen))
        places = np.repeat(detectors, counts[chosen].ravel()).reshape(len(chosen), self._photons)
        ratios = np.empty(len(chosen))
        split(_permanent_ratios, len(chosen), len(chosen) * self.permanent_seconds, self._rows, places, ratios)
        ratios = np.nan_to_num(ratios / float(self._input_factorials)).clip(0, _CEILING)
        scores[chosen] = np.log(ratios + _FLOOR) - math.log(1 + _FLOOR)
        return scores


def _pair_ratios(blocks: list[Array], visibilities: Array) -> Array:
    """[k, l]: what interference adds to the coincidences of two detectors, relative to those of classical particles.

    With H_k the form of detector k, that is Σ V[i, j] H_k[i, j] H_l[j, i] over Σ H_k[i, i] H_l[j, j], for i ≠ j.
    """
    different = 1 - np.eye(len(visibilities))
    weights = visibilities * different
    weights = weights / weights.max() if weights.any() else different  # classical particles are tested for any
    forms = np.array([block.conj().T @ block for block in blocks])
    interference = ((forms * weights).reshape(len(forms), -1) @ forms.conj().reshape(len(forms), -1).T).real
    chances = np.einsum("kii->ki", forms).real
    return (interference / (chances @ different @ chances.T + TINY)).clip(-1, 1)


@kernel
def _permanent_ratios(start: int, stop: int, rows: Array, places: Array, out: Array) -> None:
    n = places.shape[1]
    amplitudes, chances = np.empty((n, n), np.complex128), np.empty((n, n), np.complex128)
    sums = scratch(STRIDE * n)
    for event in range(start, stop):
        for i in range(n):
            for j in range(n):
                amplitudes[i, j] = rows[places[event, i], j]
                chances[i, j] = amplitudes[i, j].real ** 2 + amplitudes[i, j].imag ** 2
        quantum = glynn(amplitudes, n, np.int64(0), gray_steps(n), sums)
        classical = glynn(chances, n, np.int64(0), gray_steps(n), sums)
        out[event] = (quantum.real**2 + quantum.imag**2) / classical.real
