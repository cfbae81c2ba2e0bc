"""The usual slips, each as the experiment that someone who made it would have computed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.validation.lights import as_classical, nominal_state, with_overlap
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.experiments.keywords.likeness import Likeness
from sfsun.experiments.photons import Photons, light_of, with_likeness

_SAME_OVERLAP = 1e-9  # overlaps of 0 and 1 are their own squares, but for rounding
_REAL = 1e-12  # an imaginary part up to here is rounding
_LARGEST_LOG = 600  # its exponential, and sums of those, are still finite

_TEXTS = {
    "transposed": "The matrix is transposed: the results take it as T[in, out], where we take T[out, in].",
    "adjoint": "The matrix is both transposed and conjugated: the results belong to its adjoint.",
    "conjugated": (
        "The matrix or the Gram matrix is conjugated; these two cannot be told apart. We take S[i, j] = ⟨φi|φj⟩."
    ),
    "reversed": "The mode order of the outcomes is reversed.",
    "inputs": (
        "Photons that share an input were taken as identical, as Perceval's indistinguishability does. Give gram= with "
        "one entry for each occupied input."
    ),
    "identical": "The results fit identical photons instead.",
    "distinguishable": "The results fit fully distinguishable photons instead.",
    "factorials": (
        "Factorials are missing: an outcome with several photons in a mode is too large by the factorial of "
        "their number."
    ),
}
_POWERS_OF_OVERLAP = {
    2.0: "A visibility was taken for the overlap: the results use the square of our overlaps.",
    0.5: "An overlap was taken for the visibility: the results use the square root of our overlaps.",
}


@dataclass(frozen=True)
class Slip:
    name: str
    text: str
    setup: Setup
    weight: Callable[[Array], Array] | None = None  # what the slip multiplies each outcome's probability by

    @classmethod
    def named(cls, name: str, setup: Setup) -> "Slip":
        return cls(name, _TEXTS[name], setup)


def slips(experiment: Experiment) -> Iterator[Slip]:
    setup = setup_of(experiment)
    yield from _of_matrix(experiment)
    backwards = [[k] for k in reversed(range(setup.detectors.shown))]
    yield Slip.named("reversed", setup.with_detectors(setup.detectors.merged(backwards)))
    if isinstance(experiment.photons, Photons):
        yield from _of_visibility(setup, experiment.photons)
        yield from _of_shared_inputs(setup, experiment.photons)
    if nominal_state(setup) is not None:
        yield Slip.named("identical", with_overlap(setup, 1))
    yield Slip.named("distinguishable", as_classical(setup))
    if not any(setup.detectors.clicks) and not setup.detectors.has_noise:
        yield Slip("factorials", _TEXTS["factorials"], setup, weight=_factorials)


def cutoff_slip(setup: Setup, seen: Array) -> Slip:
    """For counts, which show no lost probability but only that the fullest modes never come."""
    cutoff = int(seen.max()) + 1
    text = f"Events were lost to a cutoff: none has {cutoff} or more photons in a mode."
    return Slip("cutoff", text, setup, weight=lambda outcomes: outcomes.max(axis=1) < cutoff)


def _of_matrix(experiment: Experiment) -> Iterator[Slip]:
    setup, matrix = setup_of(experiment), experiment.matrix
    if matrix.shape[0] == matrix.shape[1]:
        yield Slip.named("transposed", setup.with_circuit(matrix.T))
        if matrix.imag.any() and _has_complex_overlaps(experiment):
            yield Slip.named("adjoint", setup.with_circuit(matrix.conj().T))
    yield Slip.named("conjugated", setup.with_circuit(matrix.conj()))


def _of_visibility(setup: Setup, photons: Photons) -> Iterator[Slip]:
    gram = photons.gram
    if gram is None:
        return
    sizes, phases = np.abs(gram), np.exp(1j * np.angle(gram))
    for power, text in _POWERS_OF_OVERLAP.items():
        if np.abs(sizes**power - sizes).max(initial=0) <= _SAME_OVERLAP:
            continue
        try:
            other = with_likeness(photons, Likeness(gram=sizes**power * phases))
        except SfsunError:  # no photons have those overlaps
            continue
        yield Slip("visibility", text, setup.with_light(light_of(other)))


def _of_shared_inputs(setup: Setup, photons: Photons) -> Iterator[Slip]:
    """The first photon of each input stands for all in it."""
    counts, gram = [count for count in photons.occupations if count], photons.gram
    if gram is None or len(counts) < 2:
        return
    firsts = np.cumsum([0, *counts[:-1]])
    if np.abs(gram[np.repeat(firsts, counts), range(len(gram))]).min() > 1 - _SAME_OVERLAP:
        return
    try:
        other = with_likeness(photons, Likeness(gram=gram[np.ix_(firsts, firsts)]))
    except SfsunError:  # second photons in the common state need one overlap
        return
    yield Slip.named("inputs", setup.with_light(light_of(other)))


def _has_complex_overlaps(experiment: Experiment) -> bool:
    """Otherwise conjugation changes nothing, and the adjoint is just the transpose."""
    gram = experiment.photons.gram if isinstance(experiment.photons, Photons) else None
    return gram is None or bool(np.abs(gram.imag).max(initial=0) > _REAL)


def _factorials(outcomes: Array) -> Array:
    """The product of the factorials of each outcome's counts."""
    log_factorials = np.array([math.lgamma(count + 1) for count in range(outcomes.max(initial=0) + 1)])
    return np.exp(log_factorials[outcomes].sum(axis=1).clip(max=_LARGEST_LOG))
