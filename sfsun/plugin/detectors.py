"""The engine's detectors: the options `dark_counts` and `pixels`, and what a detector shows of its photons."""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits.circuit import Circuit, Detection
from sfsun.circuits.operations import Operation, dark_means, located
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.experiments.keywords.measurements import Pixels, checked_pixels
from sfsun.plugin.options import Options

_T = TypeVar("_T")


class EngineDetectors:
    """One for each mode, which makes all measurements of that mode."""

    def __init__(self, options: Options, modes: int) -> None:
        dark = dark_means(cast(ArrayLike, options.given.get("dark_counts", 0.0))).tolist()
        pixels = checked_pixels(cast(Pixels, options.given.get("pixels")))
        self._dark: list[float] = _for_each_mode("dark_counts", dark, modes)
        self._pixels: list[int | None] = _for_each_mode("pixels", pixels, modes)

    def measure(self, circuit: Circuit, operation: Operation) -> None:
        """Adds the measurement to the circuit."""
        new = len(circuit.detections)
        circuit.apply(operation)
        with located(operation.where):
            circuit.detections[new:] = map(self._equipped, circuit.detections[new:])

    def _equipped(self, detection: Detection) -> Detection:
        mode, dark, pixels = detection.mode, self._dark[detection.mode], self._pixels[detection.mode]
        if dark and detection.dark:
            raise SfsunError(f"Mode {mode} gets dark_counts from MeasureFock and from the backend option. Drop one.")
        if pixels is not None and (detection.result or 0) > pixels:
            raise SfsunError(f"select asks mode {mode} for {detection.result}, but it has only {pixels} pixels.")
        clicks = detection.threshold or pixels == 1  # a click is any pixel that fires, however many there are
        return replace(detection, dark=dark + detection.dark, threshold=clicks, pixels=None if clicks else pixels)


def shown_counts(detection: Detection, photons: Array, random: np.random.Generator) -> Array:
    """For the photons of each shot. A dark count acts as one more photon, and each lands on a random pixel."""
    hits = photons + random.poisson(detection.dark, len(photons)) if detection.dark else photons
    if detection.threshold:
        return np.minimum(hits, 1)
    if detection.pixels is None:
        return hits
    lit = np.minimum(hits, 1)
    for earlier in range(1, hits.max()):
        lit += (hits > earlier) & (random.integers(detection.pixels, size=len(hits)) >= lit)
    return lit


def _for_each_mode(name: str, value: _T | list[_T], modes: int) -> list[_T]:
    if not isinstance(value, list):
        return [value] * modes
    if len(value) != modes:
        raise SfsunError(f"{name} must be one value, or one for each of the {modes} modes; got {show(value)}.")
    return value
