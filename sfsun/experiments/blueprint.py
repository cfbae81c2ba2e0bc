"""What an experiment is put together from, and the one way to put it together again around other parts.

Scans, fits and the search for the cause of a disagreement all vary an experiment through its `Blueprint`.
"""

import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias, TypeVar, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms.setup import Setup
from sfsun.bosons.state import BosonState
from sfsun.circuits.circuit import Circuit, Preparation, Unbound
from sfsun.circuits.factors import MatrixFunction
from sfsun.circuits.load import CircuitLike, Parameters, load_circuit
from sfsun.circuits.operations import dark_means
from sfsun.circuits.perceval import is_processor
from sfsun.circuits.physical import passive
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.detection.detectors import Detectors, Postselection, detector_groups, efficiencies, herald_counts
from sfsun.experiments import polarisation
from sfsun.experiments.photons import Photons
from sfsun.experiments.polarisation import Polarisations
from sfsun.experiments.prepared import prepared_light
from sfsun.experiments.sources import Coherent, Pairs, Source, Sources, Squeezed
from sfsun.experiments.uncertainty import Uncertainty
from sfsun.irreps.irrep import BasisState
from sfsun.light.densities import light_of_densities
from sfsun.light.light import Light
from sfsun.light.mixture import light_of_canonical, light_of_states
from sfsun.results.calibration import Calibration

# The detectors of an experiment, from what the circuit measures and from the keywords that override it.

Pixels = int | Sequence[int | None] | None

_T = TypeVar("_T")
_B = TypeVar("_B", bound="Blueprint")
_MADE_BY = {"S2gate": Pairs, "Sgate": Squeezed, "Dgate": Coherent}
_MOST_PIXELS = 10**9
_RECENT = 16  # sets of detectors that are kept


@dataclass(frozen=True, eq=False)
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
    is_polarised: bool = False  # then each mode has two rows

    def polarised(self) -> "Measurements":
        return replace(self, rows=2 * self.modes, is_polarised=True)

    def on_rows(self, efficiency: float | Array) -> float | Array:
        """The keyword is for the final detectors; a measurement midway is perfect."""
        if self.rows == self.modes:
            return efficiency
        of_modes = np.full(self.modes, efficiency)
        return of_modes.repeat(2) if self.is_polarised else np.append(of_modes, np.ones(self.rows - self.modes))


@functools.lru_cache(_RECENT)
def _unmeasured(modes: int) -> Measurements:
    return Measurements(modes, modes, [], set(), {})


def measured_matrix(circuit: Circuit) -> tuple[Array, Measurements]:
    modes, detections = len(circuit.matrix), circuit.detections
    if circuit.is_polarising:
        return circuit.matrix, _unmeasured(modes // 2).polarised()
    if not detections:
        return circuit.matrix, _unmeasured(modes)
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


@dataclass(frozen=True, eq=False)
class DetectorOptions:
    """The keywords of `Experiment`, checked. None leaves a choice to the circuit."""

    groups: list[tuple[int, ...]] | None
    threshold: bool | None
    efficiency: float | Array  # one for all outputs, or one for each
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
        is_default = detectors is threshold is herald is postselect is dark_counts is pixels is None
        if is_default and type(efficiency) is float and efficiency == 1:
            return _DEFAULT_OPTIONS
        if not (postselect is None or callable(postselect)):
            postselect = arguments.integer("postselect", postselect)
        return cls(
            groups=None if detectors is None else detector_groups(detectors, modes),
            threshold=None if threshold is None else arguments.flag("threshold", threshold),
            efficiency=efficiencies(efficiency, modes),
            heralds={} if herald is None else herald_counts(herald, modes),
            postselect=postselect,
            dark_counts=None if dark_counts is None else dark_means(dark_counts).tolist(),
            pixels=checked_pixels(pixels),
        )

    def changed(self, modes: int, efficiency: ArrayLike | None, dark_counts: ArrayLike | None) -> "DetectorOptions":
        """With those that are not None in place of its own."""
        options = self if efficiency is None else replace(self, efficiency=efficiencies(efficiency, modes))
        return options if dark_counts is None else replace(options, dark_counts=dark_means(dark_counts).tolist())

    def shown_groups(self, measurements: Measurements) -> list[tuple[int, ...]]:
        """The modes that each entry of an outcome counts."""
        return self.groups or [(mode,) for mode in measurements.measured or range(measurements.modes)]

    def detectors(self, measurements: Measurements) -> Detectors:
        every_mode, groups = range(measurements.modes), self.shown_groups(measurements)
        clicks = measurements.clicks
        if self.threshold is True:
            clicks = clicks | set(every_mode)
        elif self.threshold is False:
            clicks = clicks - set(every_mode)
        if self.pixels is not None and self.threshold is None:
            clicks = clicks - set(every_mode)  # like `threshold`, the keyword overrides the circuit's kinds
        perfect = Detectors.on(groups, clicks, measurements.heralds | self.heralds, self.postselect)

        of_circuit = any(measurements.dark.values()) or measurements.pixels or measurements.ceilings
        if of_circuit or self.dark_counts is not None or self.pixels is not None:
            return self._with_noise(perfect, measurements)
        return perfect

    def _with_noise(self, perfect: Detectors, measurements: Measurements) -> Detectors:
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


_DEFAULT_OPTIONS = DetectorOptions(None, None, 1.0, {}, None, None, None)
_recent_detectors = functools.lru_cache(_RECENT)(DetectorOptions.detectors)  # the points of a scan share them


def checked_pixels(value: Pixels) -> int | list[int | None] | None:
    def one(entry: object) -> int | None:
        if entry is None or (isinstance(entry, float) and entry == math.inf):
            return None
        return arguments.integer("pixels (or None, for a photon-number-resolving detector)", entry, 1, _MOST_PIXELS)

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


@runtime_checkable
class Left(Protocol):
    """What heralds have left: an `OutputState`, or the state of the backend."""

    def density_matrices(self) -> dict[Counts, Array]: ...


PhotonsLike: TypeAlias = (
    Photons | BosonState | BasisState | Source | Sequence[Source | Photons] | Mapping[Counts, ArrayLike] | Left
)
Kept: TypeAlias = Photons | BosonState | BasisState | Sources | None  # None for a mixture that no class holds
OptionsFor = Callable[[int], DetectorOptions]  # checks the detectors' keywords against a number of modes


@dataclass(eq=False)
class Blueprint:
    """It is never changed in place: each method gives a new one."""

    matrix: Array  # passive
    measurements: Measurements
    options: DetectorOptions
    photons: Kept  # the light as users know it, if they can
    light: Light
    photons_were_given: bool  # and so replace those of the circuit
    nearest: bool
    unbound: Unbound | None
    preparations: Sequence[Preparation]  # of the experiment's own circuit
    uncertainty: Uncertainty = field(default=Uncertainty(), kw_only=True)
    has_scale: bool = field(default=True, kw_only=True)  # False if only the ratios of the efficiencies are known
    jones: Array | None = field(default=None, kw_only=True)  # of a polarising circuit; `matrix` has it as a factor

    @cached_property
    def setup(self) -> Setup:
        options, measurements = self.options, self.measurements
        detectors, efficiency = _recent_detectors(options, measurements), measurements.on_rows(options.efficiency)
        detectors = polarisation.in_pairs(detectors) if measurements.is_polarised else detectors
        return Setup(self.matrix, self.light, detectors, efficiency, self.has_scale)

    @property
    def centres(self) -> dict[str, Array]:
        """The values of the keywords that can be uncertain."""
        centres = {
            "matrix": self.matrix,
            "efficiency": np.full(self.measurements.modes, self.options.efficiency),
        }
        if self.options.dark_counts is not None or not any(self.measurements.dark.values()):
            centres["dark_counts"] = np.array(self.options.dark_counts or 0.0)
        if isinstance(self.photons, Photons):
            centres |= {"brightness": self.photons._emission.brightness, "g2": self.photons._emission.g2}
            state = self.photons._at_zero_delay
            if (overlap := state.common_overlap) is not None and state.delays is None:
                centres["visibility"] = np.array(min(overlap, 1.0) ** 2)
        return centres

    def with_uncertainty(self, stated: object, calibration: Calibration | None = None) -> "Blueprint":
        return self._with(uncertainty=Uncertainty.checked(stated, self.centres, calibration))

    @property
    def has_internal_basis(self) -> bool:
        """Whether the light's internal states are the user's, and not just some that interfere in the same way."""
        return self.photons is not None or not self.photons_were_given

    def with_whole_efficiency(self) -> "Blueprint":
        """The same experiment, with all that its detectors lose in the keyword `efficiency`."""
        return self

    def for_any_circuit(self) -> Setup:
        """The setup as it holds whichever matrix takes the place of `matrix`, lossy or not."""
        return self.setup

    def changed(
        self, *, efficiency: ArrayLike | None = None, dark_counts: ArrayLike | None = None, **of_photons: ArrayLike
    ) -> "Blueprint":
        """With other values of these keywords of `Experiment` and `Photons`.

        For the latter it needs emitters or sources.
        """
        options = self.options.changed(self.measurements.modes, efficiency, dark_counts)
        if not of_photons:
            return self._with(options=options)
        if isinstance(self.photons, Sources):
            sources = self.photons.changed(**of_photons)
            light = sources.light(self.matrix.shape[1])
            return self._with(options=options, photons=sources, light=light, photons_were_given=True)
        photons = self._as_photons()._changed(**of_photons)
        return self._with(options=options, photons=photons, light=photons._light, photons_were_given=True)

    def with_parameters(self, values: Mapping[str, float]) -> "Blueprint":
        """With other values of some of the circuit's named parameters."""
        assert self.unbound is not None
        circuit = self.unbound.load(parameters={**self.unbound.values, **values})
        if not _are_the_same(circuit.preparations, self.preparations):
            raise SfsunError(
                'It changes the light that the circuit prepares. Vary "gram" instead, or for sources "squeezing".'
            )
        return self._with_circuit(circuit)

    def matrix_function(self, names: Sequence[str]) -> MatrixFunction | None:
        """The `matrix` for other values of these parameters, quickly. None if they change more than gates."""
        if not names:
            return lambda numbers: self.matrix
        assert self.unbound is not None
        return self.unbound.matrix_function(names) if self.jones is None else None

    def with_matrix(self: _B, matrix: Array) -> _B:
        """With this in place of its circuit's matrix, and the same measurements."""
        return self._with_matrix(matrix, self.measurements, None)

    def scanned(self, circuit: CircuitLike | None, photons: PhotonsLike | None) -> "Blueprint":
        """With the parts that are not None in place of its own."""
        blueprint = self if photons is None else self._with_photons(photons)
        if (calibration := self.uncertainty.calibration) is not None:
            _require_calibrated(calibration, blueprint.light)
            blueprint.setup.require_scale()
        if circuit is None:
            _require_replaceable(self.preparations, blueprint.photons)
            return blueprint
        if isinstance(circuit, np.ndarray):
            return blueprint.with_matrix(polarisation.behind(self.jones, arguments.matrix("circuit", circuit).copy()))
        if is_processor(circuit):
            raise SfsunError(
                "The scanned circuit is a Perceval processor, with its own photons and detectors. Make the Experiment "
                "from one of the processors, or scan their linear_circuit()."
            )
        loaded = load_circuit(circuit, nearest=self.nearest)
        if photons is not None:
            _require_replaceable(loaded.preparations, blueprint.photons)
        blueprint = blueprint._with_circuit(loaded)
        return blueprint._with_prepared(loaded) if photons is None else blueprint

    def _with(self: _B, **parts: object) -> _B:
        """As `dataclasses.replace`, which is slow enough to show in a scan."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **parts)
        vars(other).pop("setup", None)
        return other

    def _as_photons(self) -> Photons:
        """A boson state that is one Fock state has emitters too."""
        if isinstance(self.photons, Photons):
            return self.photons
        assert self.light.emitters is not None
        return Photons(self.light.occupations, gram=self.light.emitters.nominal.gram)

    def _with_photons(self: _B, photons: PhotonsLike) -> _B:
        kept, light = given_light(photons, self.matrix.shape[1], self.nearest)
        return self._with(photons=kept, light=light, photons_were_given=True)

    def _with_circuit(self: _B, circuit: Circuit) -> _B:
        """The circuit's measurements replace the present ones, if it has any. The light stays."""
        matrix, measurements = measured_matrix(circuit)
        if self.jones is not None and circuit.detections:
            raise SfsunError("The scanned circuit measures, which one behind polarising parts cannot. Leave that out.")
        matrix = polarisation.behind(self.jones, matrix)
        return self._with_matrix(matrix, measurements if circuit.detections else self.measurements, circuit.unbound)

    def _with_matrix(self: _B, matrix: Array, measurements: Measurements, unbound: Unbound | None) -> _B:
        if matrix.shape != self.matrix.shape:
            raise SfsunError(f"circuit must keep the shape {self.matrix.shape}, got {matrix.shape}.")
        if measurements is not self.measurements:
            old, new = (tuple(self.options.shown_groups(each)) for each in (self.measurements, measurements))
            if new != old:
                raise SfsunError(
                    f"circuit must keep measuring the modes {show(old)}, got one that measures {show(new)}. Measure "
                    "the same modes, or fix them with detectors=."
                )
        matrix = passive("circuit", matrix, nearest=self.nearest)
        return self._with(matrix=matrix, measurements=measurements, unbound=unbound)

    def _with_prepared(self, circuit: Circuit) -> "Blueprint":
        """With what a scanned circuit prepares, where the scan has no photons of its own."""
        if not circuit.preparations or _are_the_same(circuit.preparations, self.preparations):
            return self
        photons, light = prepared_light(circuit)
        if not self.photons_were_given:
            return self._with(photons=photons, light=light)
        names = {preparation.name for preparation in circuit.preparations}
        if names <= {"Fock", "Vacuum"} and light.peaks == self.light.occupations:
            return self  # the given photons say how these differ
        raise SfsunError(
            "The scanned circuit prepares other photons than those given to Experiment. To scan the circuit's, make "
            "the Experiment from one of the circuits, without photons. To keep the given ones, add photons= to scan."
        )


def from_circuit(
    circuit: CircuitLike,
    photons: PhotonsLike | None,
    options_for: OptionsFor,
    *,
    modes: int | None,
    parameters: Parameters | None,
    nearest: bool,
    polarization: Polarisations | None,
) -> Blueprint:
    loaded = load_circuit(circuit, modes=modes, parameters=parameters, nearest=nearest)
    matrix, measurements = measured_matrix(loaded)
    jones = jones_for(photons, polarization, measurements.modes, loaded.is_polarising)
    matrix = polarisation.behind(jones, matrix)
    shown: Kept
    if photons is not None:
        shown, light = given_light(photons, matrix.shape[1], nearest)
        _require_replaceable(loaded.preparations, shown)
        loaded.passive_matrix()  # refuses a circuit that brings in photons midway
    elif loaded.preparations:
        shown, light = prepared_light(loaded)
    else:
        raise SfsunError("The circuit prepares no photons. Give photons=Photons((1, 1, 0, ...)), or --photons 1,1,0.")
    return Blueprint(
        options=options_for(measurements.modes),
        matrix=passive("circuit", matrix, nearest=nearest),
        measurements=measurements,
        photons=shown,
        light=light,
        photons_were_given=photons is not None,
        nearest=nearest,
        unbound=loaded.unbound,
        preparations=loaded.preparations,
        jones=jones,
    )


def from_calibration(
    calibration: Calibration,
    photons: PhotonsLike | None,
    options_for: OptionsFor,
    best_efficiency: ArrayLike | None,
    stated: object,
    **of_circuit: Any,
) -> Blueprint:
    blueprint = from_circuit(np.nan_to_num(calibration.matrix), photons, options_for, **of_circuit)
    _require_calibrated(calibration, blueprint.light)
    if np.ndim(blueprint.options.efficiency):
        raise SfsunError(
            f"With a calibration, efficiency is one number, that of the best detector; got {show(best_efficiency)}."
        )
    if best_efficiency is not None and np.isinf(calibration.efficiency_error).any():
        raise SfsunError(
            "efficiency needs the ratios of the efficiencies, which this calibration does not determine. Measure more "
            "inputs, or leave efficiency out and keep only events that lose no photon."
        )
    blueprint = blueprint.changed(efficiency=blueprint.options.efficiency * calibration.efficiency)
    return blueprint._with(has_scale=best_efficiency is not None).with_uncertainty(stated, calibration)


def _require_calibrated(calibration: Calibration, light: Light) -> None:
    calibration._require_known(light.inputs.tolist())
    if light.gaussian is not None and light.gaussian.has_phases:
        warnings.warn(
            "These sources interfere by their phases, but a calibration with single photons tells neither the phases "
            "of the inputs nor the matrix from its conjugate. The results hold only if the sources' phases are given "
            'in the convention of its matrix. fit with vary=["matrix"] can find them.',
            stacklevel=4,
        )


def given_light(photons: PhotonsLike, inputs: int, nearest: bool = False) -> tuple[Kept, Light]:
    """The photons as an experiment keeps them, and their light."""
    if not isinstance(photons, Photons) and isinstance(photons, Mapping | Left):
        if not isinstance(photons, Mapping) and len(modes := getattr(photons, "modes", range(inputs))) != inputs:
            raise SfsunError(
                f"photons is a state of {len(modes)} modes, but the circuit has {inputs} inputs. Make them equal."
            )
        return None, light_of_densities(
            photons if isinstance(photons, Mapping) else photons.density_matrices(), inputs, nearest
        )
    if isinstance(photons, Source):
        photons = [photons]
    if isinstance(photons, list | tuple) and any(isinstance(each, Source | Photons) for each in photons):
        sources = Sources.checked(photons)
        if sources.photons is not None:
            given_light(sources.photons, inputs)  # which checks their number of inputs
        if sources.others:
            return sources, sources.light(inputs)
        photons = sources[0]
    light = _light_of(photons)
    if len(light.peaks) != inputs:
        raise SfsunError(
            f"photons are given for {len(light.peaks)} inputs, but the circuit has {inputs}. Give a count for each "
            "input, or state a circuit file's mode count with modes= (--modes)."
        )
    return cast(Kept, photons), light


def jones_for(
    photons: PhotonsLike | None, given: Polarisations | None, modes: int, is_polarising: bool
) -> Array | None:
    if is_polarising:
        has_inputs = isinstance(photons, Photons | BosonState | BasisState)
        return polarisation.jones_matrix(given, modes, len(_light_of(photons).peaks) if has_inputs else None)
    if given is not None:
        raise SfsunError(
            "polarization is for a Perceval circuit with polarising parts. In any other, the Jones vectors are "
            "internal states: give them as Photons(..., states=[...])."
        )
    return None


def _light_of(photons: object) -> Light:
    if isinstance(photons, Photons):
        return photons._light
    if isinstance(photons, BosonState):
        return light_of_states([(1.0, photons)])
    if isinstance(photons, BasisState):
        return light_of_canonical(photons)
    raise SfsunError(
        "photons must be a Photons, a BosonState, a list of sources or density matrices by sector, as in "
        f"Photons((1, 1, 0)); got {show(photons)}."
    )


def _require_replaceable(preparations: Sequence[Preparation], photons: Kept) -> None:
    """A gate that makes light could be meant to act on the given photons. Only a source like it can replace it."""
    given = {(type(each), each.inputs) for each in photons.others} if isinstance(photons, Sources) else set()
    for gate in preparations:
        if gate.name in _MADE_BY and (_MADE_BY[gate.name], gate.modes) not in given:
            raise SfsunError(
                f"{gate.where}: {gate.name} can act only on the vacuum here, and the given photons have no "
                f"{_MADE_BY[gate.name].__name__} in its place. Leave the photons out, or take that gate out."
            )


def _are_the_same(these: Sequence[Preparation], those: Sequence[Preparation]) -> bool:
    def same(a: Preparation, b: Preparation) -> bool:
        if (a.name, a.columns) != (b.name, b.columns):
            return False
        return all(np.array_equal(value, b.parameters[key]) for key, value in a.parameters.items())

    return len(these) == len(those) and all(map(same, these, those))
