"""The detectors of an experiment, from what the circuit measures and from the keywords that override it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfsun import arguments
from sfsun.arguments import Array
from sfsun.circuits.circuit import Circuit
from sfsun.detection.detectors import Detectors, Postselection, detector_groups, efficiencies, herald_counts


@dataclass(frozen=True)
class Measurements:
    """What a circuit measures. A row of its matrix is a mode at its last measurement; earlier ones add rows."""

    modes: int
    rows: int
    measured: list[int]
    clicks: set[int]
    heralds: dict[int, int]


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
    return matrix, Measurements(modes, len(matrix), sorted(last), clicks, heralds)


@dataclass(frozen=True)
class DetectorOptions:
    """The keywords of `Experiment`, checked. None leaves a choice to the circuit."""

    groups: list[tuple[int, ...]] | None
    threshold: bool | None
    efficiency: Array
    heralds: dict[int, int]
    postselect: Postselection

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
    ) -> "DetectorOptions":
        if not (postselect is None or callable(postselect)):
            postselect = arguments.integer("postselect", postselect)
        return cls(
            groups=None if detectors is None else detector_groups(detectors, modes),
            threshold=None if threshold is None else arguments.flag("threshold", threshold),
            efficiency=efficiencies(efficiency, modes),
            heralds={} if herald is None else herald_counts(herald, modes),
            postselect=postselect,
        )

    def detectors(self, measurements: Measurements) -> Detectors:
        every_mode = range(measurements.modes)
        groups = self.groups or [(mode,) for mode in measurements.measured or every_mode]
        clicks = measurements.clicks
        if self.threshold is True:
            clicks = clicks | set(every_mode)
        elif self.threshold is False:
            clicks = clicks - set(every_mode)
        return Detectors.on(groups, clicks, measurements.heralds | self.heralds, self.postselect)

    def row_efficiencies(self, measurements: Measurements) -> Array:
        """The keyword is for the final detectors; a measurement midway is perfect."""
        return np.pad(self.efficiency, (0, measurements.rows - measurements.modes), constant_values=1)
