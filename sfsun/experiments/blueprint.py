"""How an experiment was put together, so that a scan can put it together again around other parts."""

from dataclasses import dataclass

import numpy as np

from sfsun.arguments import Array, show
from sfsun.bosons.state import BosonState, boson_state
from sfsun.circuits.circuit import Circuit, Preparation
from sfsun.circuits.physical import passive
from sfsun.errors import SfsunError
from sfsun.experiments.keywords.measurements import DetectorOptions, Measurements, measured_matrix
from sfsun.experiments.photons import Photons, light_of
from sfsun.experiments.prepared import prepared_light
from sfsun.experiments.setup import Setup
from sfsun.irreps.irrep import BasisState
from sfsun.light.input_light import InputLight

PhotonsLike = Photons | BosonState | BasisState


@dataclass(frozen=True)
class Blueprint:
    options: DetectorOptions
    nearest: bool
    preparations: list[Preparation]  # of the experiment's own circuit
    photons_were_given: bool  # and so replace those

    def setup(self, matrix: Array, measurements: Measurements, light: InputLight) -> Setup:
        return Setup(
            circuit=passive("circuit", matrix, nearest=self.nearest),
            light=light,
            detectors=self.options.detectors(measurements),
            efficiency=self.options.row_efficiencies(measurements),
        )

    def with_circuit(self, setup: Setup, circuit: Circuit) -> Setup:
        """The circuit's measurements replace the setup's, if it has any. The light stays."""
        matrix, measurements = measured_matrix(circuit)
        if matrix.shape != setup.circuit.shape:
            raise SfsunError(f"circuit must keep the shape {setup.circuit.shape}, got {matrix.shape}.")
        if not circuit.detections:
            return setup.with_circuit(passive("circuit", matrix, nearest=self.nearest))
        varied = self.setup(matrix, measurements, setup.light)
        old, new = (each.detectors.groups[: each.detectors.shown] for each in (setup, varied))
        if new != old:
            raise SfsunError(
                f"circuit must keep measuring the modes {show(old)}, got one that measures {show(new)}. Measure the "
                "same modes, or fix them with detectors=."
            )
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


def given_light(photons: PhotonsLike, inputs: int) -> tuple[Photons | BosonState, InputLight]:
    """The photons as `Experiment.photons` shows them, and as the routes take them."""
    if isinstance(photons, BasisState):
        photons = boson_state(photons)
    if not isinstance(photons, Photons | BosonState):
        raise SfsunError(f"photons must be a Photons or a BosonState, as in Photons((1, 1, 0)); got {show(photons)}.")
    light = light_of(photons) if isinstance(photons, Photons) else InputLight.of_states([(1.0, photons)])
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
