"""The detectors of an experiment, from what the circuit measures and from the keywords that override it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits.circuit import Circuit
from sfsun.circuits.operations import dark_means
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.detection.detectors import Detectors, Postselection, detector_groups, efficiencies, herald_counts

Pixels = int | Sequence[int | None] | None

_T = TypeVar("_T")
_MOST_PIXELS = 10**9


@dataclass(frozen=True)
class Measurements:
    """What a circuit measures. A row of its matrix is a mode at its last measurement; earlier ones add rows."""

    modes: int
    rows: int
    measured: list[int]
    clicks: set[int]
    heralds: dict[int, int]
    dark: dict[int, float] = field(default_factory=dict)
    pixels: dict[int, int] = field(default_factory=dict)
    ceilings: dict[int, int] = field(default_factory=dict)


def measured_matrix(circuit: Circuit) -> tuple[Array, Measurements]:
    modes, detections = len(circuit.matrix), circuit.detections
    last = {detection.mode: k for k, detection in enumerate(detections)}
    earlier = [k for k, detection in enumerate(detections) if last[detection.mode] != k]
    row_of = {k: mode for mode, k in last.items()} | {k: row for row, k in enumerate(earlier, modes)}
    rows = [row_of[k] for k in range(len(detections))]

    matrix = np.pad(circuit.matrix, ((0, len(earlier)), (0, 0)))
    matrix[rows] = circuit.detected_rows()
    clicks = {row for row, detection in zip(rows, detections) if detection.threshold}
    heralds = {row: detection.result for row, detection in zip(rows, detections) if detection.result is not None}
    dark = {row: detection.dark for row, detection in zip(rows, detections)}
    return matrix, Measurements(modes, len(matrix), sorted(last), clicks, heralds, dark)


@dataclass(frozen=True)
class DetectorOptions:
    """The keywords of `Experiment`, checked. None leaves a choice to the circuit."""

    groups: list[tuple[int, ...]] | None
    threshold: bool | None
    efficiency: Array
    has_one_efficiency: bool  # as it was given
    heralds: dict[int, int]
    postselect: Postselection
    dark_counts: float | list[float] | None
    pixels: int | list[int | None] | None

    @classmethod
    def checked(
        cls,
        modes: int,
        *,
        detectors: Sequence[int | Sequence[int]] | None,
        threshold: bool | None,
        efficiency: ArrayLike,
        herald: Mapping[int, int] | None,
        postselect: Postselection,
        dark_counts: ArrayLike | None,
        pixels: Pixels,
    ) -> "DetectorOptions":
        if not (postselect is None or callable(postselect)):
            postselect = arguments.integer("postselect", postselect)
        return cls(
            groups=None if detectors is None else detector_groups(detectors, modes),
            threshold=None if threshold is None else arguments.flag("threshold", threshold),
            efficiency=efficiencies(efficiency, modes),
            has_one_efficiency=arguments.is_scalar(efficiency),
            heralds={} if herald is None else herald_counts(herald, modes),
            postselect=postselect,
            dark_counts=None if dark_counts is None else dark_means(dark_counts).tolist(),
            pixels=checked_pixels(pixels),
        )

    def changed(self, efficiency: ArrayLike | None, dark_counts: ArrayLike | None) -> "DetectorOptions":
        """With those that are not None in place of its own."""
        options = self
        if efficiency is not None:
            each = efficiencies(efficiency, len(self.efficiency))
            options = replace(options, efficiency=each, has_one_efficiency=arguments.is_scalar(efficiency))
        return options if dark_counts is None else replace(options, dark_counts=dark_means(dark_counts).tolist())

    def detectors(self, measurements: Measurements) -> Detectors:
        every_mode = range(measurements.modes)
        groups = self.groups or [(mode,) for mode in measurements.measured or every_mode]
        clicks = measurements.clicks
        if self.threshold is True:
            clicks = clicks | set(every_mode)
        elif self.threshold is False:
            clicks = clicks - set(every_mode)
        if self.pixels is not None and self.threshold is None:
            clicks = clicks - set(every_mode)  # like `threshold`, the keyword overrides the circuit's kinds
        perfect = Detectors.on(groups, clicks, measurements.heralds | self.heralds, self.postselect)

        dark = [sum(measurements.dark.get(row, 0.0) for row in group) for group in perfect.groups]
        for k, values in _by_detector("dark_counts", self.dark_counts, perfect, measurements.modes).items():
            dark[k] = sum(values)
        pixels = [measurements.pixels.get(group[0]) for group in perfect.groups]
        given: dict[int, list[int | None]] = _by_detector("pixels", self.pixels, perfect, measurements.modes)
        for k, counts in given.items():
            if len(set(counts)) > 1:
                raise SfsunError(f"pixels gives the one detector on {perfect.groups[k]} the values {counts}. Give one.")
            pixels[k] = counts[0]
        ceilings = [measurements.ceilings.get(group[0]) for group in perfect.groups]
        detectors = perfect.with_noise(dark, pixels, ceilings)
        if self.threshold is False and any(detectors.clicks[: detectors.shown]):
            raise SfsunError("threshold=False asks for counting, but pixels=1 is a click detector. Drop one of them.")
        return detectors

    def row_efficiencies(self, measurements: Measurements) -> Array:
        """The keyword is for the final detectors; a measurement midway is perfect."""
        return np.pad(self.efficiency, (0, measurements.rows - measurements.modes), constant_values=1)


def checked_pixels(value: Pixels) -> int | list[int | None] | None:
    def one(entry: object) -> int | None:
        if entry is None or (isinstance(entry, float) and entry == math.inf):
            return None
        return arguments.integer("pixels (or None, for a counting detector)", entry, 1, _MOST_PIXELS)

    if value is None or arguments.is_scalar(value):
        return one(value)
    return list(map(one, arguments.sequence("pixels", value, "whole numbers or None")))


def _by_detector(name: str, value: _T | list[_T] | None, detectors: Detectors, modes: int) -> dict[int, list[_T]]:
    """A keyword's value for each detector behind the circuit, or its values for that detector's modes."""
    final = {k: group for k, group in enumerate(detectors.groups) if group[0] < modes}
    if value is None:
        return {}
    if not isinstance(value, list):
        return {k: [value] for k in final}
    has_hidden = len(final) > detectors.shown
    if len(value) == detectors.shown and not has_hidden:
        return {k: [entry] for k, entry in enumerate(value)}
    if len(value) == modes:
        return {k: [value[mode] for mode in group] for k, group in final.items()}
    options = f"one for each of the {modes} output modes"
    if not has_hidden and detectors.shown != modes:
        options += f", or for each of the {detectors.shown} detectors"
    raise SfsunError(f"{name} must be one value, or {options}; got {show(value)}.")
