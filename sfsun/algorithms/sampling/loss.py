"""The loss that commutes with the circuit.

If diag(η) ≥ T†T, then T = T′ diag(√η) with a passive T′: a photon from input i survives with the chance η_i, whatever
the others do, and only the survivors meet T′. The smaller the η, the fewer photons a permanent has to hold.
"""

import numpy as np

from sfsun.circuits.physical import EXACT, eigensystem
from sfsun.core.arguments import Array
from sfsun.detection.counting_matrix import NO_LOSS


def survival(rows: Array, interferes: Array) -> Array:
    """η for each column of T. An input whose photons never interfere can shed all its loss first."""
    chances = (np.abs(rows) ** 2).sum(axis=0)
    coupled = interferes & (chances > 0)
    if coupled.any():
        chances[coupled] = _diagonal_above(rows[:, coupled].conj().T @ rows[:, coupled])
    return np.where(chances > 1 - NO_LOSS, 1.0, chances)


def _diagonal_above(form: Array) -> Array:
    """A small η ≤ 1 with diag(η) ≥ `form`. It is the least there is if all uneven loss comes before the circuit."""
    diagonal = form.diagonal().real
    if np.abs(_normalised(form) - np.eye(len(form))).max() < EXACT:
        return diagonal
    even = np.full(len(form), min(eigensystem(form)[0][-1], 1))
    return min(even, _in_proportion(form), key=lambda chances: np.log(chances).sum())


def _in_proportion(form: Array) -> Array:
    """The least multiple of the form's own diagonal. Inputs that this takes beyond 1 stay at 1."""
    chances = eigensystem(_normalised(form))[0][-1] * form.diagonal().real
    full = chances >= 1
    if full.any() and not full.all():
        # Then the others must cover the Schur complement.
        values, vectors = eigensystem(np.eye(full.sum()) - form[np.ix_(full, full)])
        coupling = form[np.ix_(~full, full)] @ vectors / np.sqrt(values.clip(EXACT))
        chances[~full] = _in_proportion(form[np.ix_(~full, ~full)] + coupling @ coupling.conj().T)
    return chances.clip(max=1)


def _normalised(form: Array) -> Array:
    sizes = np.sqrt(form.diagonal().real)
    return form / sizes / sizes[:, None]
