"""Circuits with wave plates and polarising splitters, by doubling the modes.

Such a circuit is a matrix on the modes (0, H), (0, V), (1, H), …, as in Perceval. Times the Jones vectors of its
inputs, it is an ordinary circuit with twice as many outputs, and each detector is a bin of two of those.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits.perceval import PercevalObject
from sfsun.circuits.physical import ROUNDING
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.detection.detectors import Detectors
from sfsun.light.overlaps import internal_state

Polarisations: TypeAlias = str | Sequence[str | ArrayLike]

_NAMED = {"H": (1, 0), "V": (0, 1), "D": (1, 1), "A": (1, -1), "R": (1, -1j), "L": (1, 1j)}


def jones_matrix(given: Polarisations | None, modes: int, inputs: int | None) -> Array:
    """[doubled mode, input]. Light that is given for twice as many `inputs` has H and V as inputs of their own."""
    if inputs == 2 * modes:
        if given is not None:
            raise SfsunError("The photons are given for H and V apart, so they need no polarization. Leave it out.")
        return np.eye(2 * modes)
    entries = ["H"] * modes if given is None else given
    entries = (
        list(entries) if isinstance(entries, str) else arguments.sequence("polarization", entries, "Jones vectors")
    )
    if len(entries) != modes:
        raise SfsunError(f"polarization must have an entry for each of the {modes} inputs, got {show(given)}.")
    jones = np.zeros((modes, 2, modes), np.complex128)
    for k, entry in enumerate(entries):
        name = f"polarization[{k}]"
        vector = internal_state(
            name, _NAMED[arguments.choice(name, entry, _NAMED)] if isinstance(entry, str) else entry
        )
        if vector.shape != (2,):
            raise SfsunError(f"{name} must be a Jones vector (H, V), or one of {', '.join(_NAMED)}; got {show(entry)}.")
        jones[k, :, k] = vector
    return jones.reshape(2 * modes, modes)


def behind(jones: Array | None, matrix: Array) -> Array:
    """The circuit from the inputs on. One without polarising parts acts alike on H and V."""
    if jones is None:
        return matrix
    doubled = np.kron(matrix, np.eye(2)) if 2 * len(matrix) == len(jones) else matrix
    if doubled.shape[1] != len(jones):
        raise SfsunError(f"circuit must keep its {len(jones) // 2} modes, got a matrix of shape {matrix.shape}.")
    return doubled @ jones


def in_pairs(detectors: Detectors) -> Detectors:
    groups = tuple(tuple(2 * mode + side for mode in group for side in (0, 1)) for group in detectors.groups)
    return replace(detectors, groups=groups)


def of_perceval_state(state: PercevalObject) -> tuple[Counts, Array]:
    """The photons in each input, and the `jones_matrix`. If any mode has two polarisations, each has two inputs."""
    modes, counts, bases = state.m, [], []
    for mode in range(modes):
        vectors = [_jones_vector(state, each) for each in state.get_mode_annotations(mode)] if state[mode] else []
        first = vectors[0] if vectors else np.array([1.0, 0.0])
        overlaps = np.array([abs(np.vdot(first, vector)) for vector in vectors])
        if ((overlaps > ROUNDING) & (overlaps < 1 - ROUNDING**2)).any():
            raise SfsunError(
                f"The processor's input {state} has polarisations in one mode that are neither equal nor orthogonal. "
                "Give photons= a BosonState, with a site for each mode's H and V."
            )
        counts += [int((overlaps > 0.5).sum()), int((overlaps < 0.5).sum())]
        bases.append([[first[0], -np.conj(first[1])], [first[1], np.conj(first[0])]])
    jones = np.einsum("kab,kl->kalb", bases, np.eye(modes)).reshape(2 * modes, 2 * modes)
    return (tuple(counts), jones) if any(counts[1::2]) else (tuple(counts[::2]), jones[:, ::2])


def _jones_vector(state: PercevalObject, annotation: PercevalObject) -> Array:
    """Perceval holds the two angles on the Poincaré sphere in single precision, so the named ones are put right."""
    text = str(annotation)
    if text.count(":") > text.startswith("P:"):
        raise SfsunError(
            f"The processor's input {state} has tags beside its polarisation, which Perceval ignores. Give "
            "photons=Photons(..., states=...) and polarization= instead."
        )
    angles = complex(annotation.get("P", 0j))
    quarters = np.array([angles.real, angles.imag]) / (math.pi / 2)
    theta, phi = math.pi / 2 * np.where(np.abs(quarters - quarters.round()) < ROUNDING, quarters.round(), quarters)
    return np.array([math.sin((math.pi - theta) / 2), cmath.rect(math.sin(theta / 2), phi)])
