"""How an experiment was put together, so that a scan can put it together again around other parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.bosons.state import BosonState
from sfsun.circuits.circuit import Circuit, Preparation, Unbound
from sfsun.circuits.load import CircuitLike, Parameters, load_circuit
from sfsun.circuits.perceval import is_processor
from sfsun.circuits.physical import passive
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.experiments.keywords.measurements import DetectorOptions, Measurements, measured_matrix
from sfsun.experiments.photons import Photons, light_of
from sfsun.experiments.prepared import prepared_light
from sfsun.irreps.irrep import BasisState
from sfsun.light.input_light import InputLight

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
