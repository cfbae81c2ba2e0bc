"""The usual slips, each as the experiment that someone who made it would have computed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sfsun.arguments import Array
from sfsun.errors import SfsunError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.experiments.photons import Photons, light_of
from sfsun.experiments.setup import Setup


@dataclass(frozen=True)
class Slip:
    name: str
    text: str
    setup: Setup
    weight: Callable[[Array], Array] | None = None  # what the slip multiplies each outcome's probability by


def slips(experiment: Experiment) -> Iterator[Slip]:
    setup, matrix, photons = setup_of(experiment), experiment.matrix, experiment.photons
    if matrix.shape[0] == matrix.shape[1]:
        text = "The matrix is transposed: the results take it as T[in, out], where we take T[out, in]."
        yield Slip("transposed", text, setup.with_circuit(matrix.T))
        if np.abs(matrix.imag).max() > 0 and _has_complex_overlaps(experiment):
            text = "The matrix is both transposed and conjugated: the results belong to its adjoint."
            yield Slip("adjoint", text, setup.with_circuit(matrix.conj().T))
    text = "The matrix or the Gram matrix is conjugated; these two cannot be told apart. We take S[i, j] = ⟨φi|φj⟩."
    yield Slip("conjugated", text, setup.with_circuit(matrix.conj()))
    detectors = setup.detectors
    backwards = detectors.merged([[k] for k in reversed(range(detectors.shown))])
    yield Slip("reversed", "The mode order of the outcomes is reversed.", setup.with_detectors(backwards))
    if isinstance(photons, Photons):
        yield from _of_likeness(experiment, photons)
    if not any(detectors.clicks):
        text = (
            "Factorials are missing: an outcome with several photons in a mode is too large by the factorial of "
            "their number."
        )
        yield Slip("factorials", text, setup, _factorials)


def cutoff_slips(setup: Setup, seen: Array) -> Iterator[Slip]:
    """For counts, which show no lost probability but only that the fullest modes never come."""
    cutoff = int(seen.max()) + 1
    text = f"Events were lost to a cutoff: none has {cutoff} or more photons in a mode."
    yield Slip("cutoff", text, setup, lambda outcomes: outcomes.max(axis=1) < cutoff)


def with_overlap(experiment: Experiment, overlap: float) -> Setup:
    return setup_of(experiment).with_light(light_of(Photons(setup_of(experiment).light.peaks, overlap=overlap)))


def _of_likeness(experiment: Experiment, photons: Photons) -> Iterator[Slip]:
    if (gram := photons.gram) is not None:
        for power, text in (
            (2.0, "A visibility was taken for the overlap: the results use the square of our overlaps."),
            (0.5, "An overlap was taken for the visibility: the results use the square root of our overlaps."),
        ):
            sizes = np.abs(gram)
            if np.abs(sizes**power - sizes).max(initial=0) > 1e-9:
                try:
                    other = Photons(photons.occupations, gram=sizes**power * np.exp(1j * np.angle(gram)))
                except SfsunError:  # no photons have those overlaps
                    continue
                yield Slip("visibility", text, setup_of(experiment).with_light(light_of(other)))
    yield Slip("identical", "The photons were taken as identical.", with_overlap(experiment, 1))
    yield Slip("distinguishable", "The photons were taken as fully distinguishable.", with_overlap(experiment, 0))


def _has_complex_overlaps(experiment: Experiment) -> bool:
    """Otherwise conjugation changes nothing, and the adjoint is just the transpose."""
    gram = experiment.photons.gram if isinstance(experiment.photons, Photons) else None
    return gram is None or bool(np.abs(gram.imag).max(initial=0) > 1e-12)


def _factorials(outcomes: Array) -> Array:
    logs = np.array([math.lgamma(count + 1) for count in range(outcomes.max(initial=0) + 1)])
    return np.exp(logs[outcomes].sum(axis=1).clip(max=600))
