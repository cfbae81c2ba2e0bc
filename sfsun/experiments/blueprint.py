"""How an experiment was put together, so that a scan can put it together again around other parts."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms.setup import Setup
from sfsun.bosons.state import BosonState
from sfsun.circuits.circuit import Circuit, Preparation, Unbound
from sfsun.circuits.load import CircuitLike, Parameters, load_circuit
from sfsun.circuits.operations import dark_means
from sfsun.circuits.perceval import is_processor
from sfsun.circuits.physical import passive
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.detection.detectors import Detectors, Postselection, detector_groups, efficiencies, herald_counts
from sfsun.experiments.photons import Photons, light_of
from sfsun.experiments.prepared import prepared_light
from sfsun.irreps.irrep import BasisState
from sfsun.light.light import InputLight

# The detectors of an experiment, from what the circuit measures and from the keywords that override it.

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


# The parts of an experiment together.

PhotonsLike = Photons | BosonState | BasisState
OptionsFor = Callable[[int], DetectorOptions]  # checks the detectors' keywords against a number of modes


class Blueprint(Protocol):
    @property
    def options(self) -> DetectorOptions:
        """The detectors' keywords, as they were given."""

    @property
    def has_internal_basis(self) -> bool:
        """Whether the light's internal states are the user's, and not just some that interfere in the same way."""

    @property
    def unbound(self) -> Unbound | None: ...

    def changed(
        self, setup: Setup, options: DetectorOptions, light: InputLight | None, circuit: Circuit | None
    ) -> tuple[Setup, "Blueprint"]:
        """For an experiment of its own, where `circuit` is what `unbound` gives for other values."""

    def varied(self, setup: Setup, circuit: CircuitLike | None, photons: PhotonsLike | None) -> Setup:
        """The experiment's setup, with the parts that are not None in place of its own."""


class Assembly(NamedTuple):
    photons: PhotonsLike | None
    setup: Setup
    blueprint: Blueprint


def from_circuit(
    circuit: CircuitLike,
    photons: PhotonsLike | None,
    options_for: OptionsFor,
    *,
    modes: int | None,
    parameters: Parameters | None,
    nearest: bool,
) -> Assembly:
    loaded = load_circuit(circuit, modes=modes, parameters=parameters, nearest=nearest)
    matrix, measurements = measured_matrix(loaded)

    shown: PhotonsLike | None
    if photons is not None:
        loaded.transfer_matrix()  # refuses a circuit that brings in photons midway
        shown, light = given_light(photons, inputs=matrix.shape[1])
    elif loaded.preparations:
        shown, light = prepared_light(loaded)
    else:
        raise SfsunError("The circuit prepares no photons. Give photons=Photons((1, 1, 0, ...)), or --photons 1,1,0.")

    options = options_for(measurements.modes)
    blueprint = CircuitBlueprint(
        options, nearest, loaded.preparations, photons is not None, measurements, loaded.unbound
    )
    return Assembly(shown, blueprint.setup(matrix, measurements, light), blueprint)


@dataclass(frozen=True)
class CircuitBlueprint:
    options: DetectorOptions
    nearest: bool
    preparations: list[Preparation]  # of the experiment's own circuit
    photons_were_given: bool  # and so replace those
    measurements: Measurements
    unbound: Unbound | None
    has_internal_basis = True

    def setup(self, matrix: Array, measurements: Measurements, light: InputLight) -> Setup:
        return Setup(
            circuit=passive("circuit", matrix, nearest=self.nearest),
            light=light,
            detectors=self.options.detectors(measurements),
            efficiency=self.options.row_efficiencies(measurements),
        )

    def changed(
        self, setup: Setup, options: DetectorOptions, light: InputLight | None, circuit: Circuit | None
    ) -> tuple[Setup, Blueprint]:
        blueprint = replace(self, options=options, photons_were_given=self.photons_were_given or light is not None)
        matrix, measurements = setup.circuit, self.measurements
        if circuit is not None:
            if not _are_the_same(circuit.preparations, self.preparations):
                raise SfsunError('It changes the photons that the circuit prepares. Vary "gram" instead.')
            matrix, measurements = measured_matrix(circuit)
            blueprint = replace(blueprint, measurements=measurements, unbound=circuit.unbound)
        return blueprint.setup(matrix, measurements, light or setup.light), blueprint

    def varied(self, setup: Setup, circuit: CircuitLike | None, photons: PhotonsLike | None) -> Setup:
        if is_processor(circuit):
            raise SfsunError(
                "The scanned circuit is a Perceval processor, with its own photons and detectors. Make the Experiment "
                "from one of the processors, or scan their linear_circuit()."
            )
        light = setup.light
        if photons is not None:
            light = given_light(photons, inputs=setup.circuit.shape[1])[1]
        if circuit is not None:
            loaded = load_circuit(circuit, nearest=self.nearest)
            setup = self.with_circuit(setup, loaded)
            if photons is None:
                light = self.light_in(loaded, light)
        return setup.with_light(light)

    def with_circuit(self, setup: Setup, circuit: Circuit) -> Setup:
        """The circuit's measurements replace the setup's, if it has any. The light stays."""
        matrix, measurements = measured_matrix(circuit)
        if matrix.shape != setup.circuit.shape:
            raise SfsunError(f"circuit must keep the shape {setup.circuit.shape}, got {matrix.shape}.")
        if not circuit.detections:
            return setup.with_circuit(passive("circuit", matrix, nearest=self.nearest))
        varied = self.setup(matrix, measurements, setup.light)
        require_same_outcomes(setup, varied)
        return varied

    def light_in(self, circuit: Circuit, present: InputLight) -> InputLight:
        """What a scanned circuit prepares, where the scan has no photons of its own."""
        if not circuit.preparations or _are_the_same(circuit.preparations, self.preparations):
            return present
        prepared = prepared_light(circuit)[1]
        if not self.photons_were_given:
            return prepared
        names = {preparation.name for preparation in circuit.preparations}
        if names <= {"Fock", "Vacuum"} and prepared.peaks == present.occupations:
            return present  # the given photons say how these differ
        raise SfsunError(
            "The scanned circuit prepares other photons than those given to Experiment. To scan the circuit's, make "
            "the Experiment from one of the circuits, without photons. To keep the given ones, add photons= to scan."
        )


def require_same_outcomes(setup: Setup, varied: Setup) -> None:
    old, new = (each.detectors.groups[: each.detectors.shown] for each in (setup, varied))
    if new != old:
        raise SfsunError(
            f"circuit must keep measuring the modes {show(old)}, got one that measures {show(new)}. Measure the "
            "same modes, or fix them with detectors=."
        )


def given_light(photons: PhotonsLike, inputs: int) -> tuple[PhotonsLike, InputLight]:
    """The photons as they were given, and as the routes take them."""
    if not isinstance(photons, PhotonsLike):
        raise SfsunError(f"photons must be a Photons or a BosonState, as in Photons((1, 1, 0)); got {show(photons)}.")
    if isinstance(photons, Photons):
        light = light_of(photons)
    elif isinstance(photons, BosonState):
        light = InputLight.of_states([(1.0, photons)])
    else:
        light = InputLight.of_canonical(photons)
    if len(light.peaks) != inputs:
        raise SfsunError(
            f"photons are given for {len(light.peaks)} inputs, but the circuit has {inputs}. Give a count for each "
            "input, or state a circuit file's mode count with modes= (--modes)."
        )
    return photons, light


def _are_the_same(these: list[Preparation], those: list[Preparation]) -> bool:
    def same(a: Preparation, b: Preparation) -> bool:
        if (a.name, a.columns) != (b.name, b.columns):
            return False
        return all(np.array_equal(value, b.parameters[key]) for key, value in a.parameters.items())

    return len(these) == len(those) and all(map(same, these, those))
