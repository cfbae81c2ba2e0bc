"""All that decides a processor's statistics, as plain data."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sfsun.circuits.circuit import Circuit, Unbound
from sfsun.circuits.load import Parameters, ParameterValues
from sfsun.circuits.perceval import PercevalObject, Placed, components_matrix, elementary_parts
from sfsun.core import arguments, host
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.detection.rules import Rule
from sfsun.experiments.keywords.measurements import Measurements
from sfsun.experiments.perceval.selection import read_postselect
from sfsun.experiments.perceval.source import Emitted, Noise, Prepared, read_input


@dataclass(frozen=True, eq=False)
class Processor:
    """Modes are those of the whole circuit, the heralded ones among them."""

    matrix: Array
    phase_step: float  # to which the phases in the matrix were rounded
    transmittance: float
    noise: Noise
    source: Emitted | Prepared | None  # None if other photons replace it
    measurements: Measurements
    efficiency: Array  # of the detector on each mode
    postselect: Rule | None
    least_detected: int  # the filter, which counts no herald
    unbound: Unbound | None


@dataclass(frozen=True)
class _Detector:
    pixels: int | None = None
    ceiling: int | None = None
    efficiency: float = 1.0


def read_processor(given: PercevalObject, parameters: Parameters | None, *, with_input: bool) -> Processor:
    experiment = _local_experiment(given)
    modes, model = experiment.circuit_size, given.noise
    _require_static(experiment, model)

    values, phase_step = ParameterValues(parameters), float(getattr(model, "phase_imprecision", 0))
    matrix = components_matrix(experiment.components, modes, values, phase_step)
    values.require_all_used()

    noise = Noise() if model is None else Noise(*(getattr(model, name) for name in vars(Noise())))
    transmittance = float(getattr(model, "transmittance", 1))
    detectors = [_read_detector(mode, detector) for mode, detector in enumerate(experiment.detectors)]
    return Processor(
        matrix=matrix,
        phase_step=phase_step,
        transmittance=transmittance,
        noise=noise,
        source=_read_source(experiment, noise, transmittance) if with_input else None,
        measurements=_measurements(dict(experiment.heralds), detectors),
        efficiency=np.array([detector.efficiency for detector in detectors]),
        postselect=read_postselect(experiment.post_select_fn, modes),
        least_detected=arguments.integer("min_detected_photons_filter", experiment.min_photons_filter or 0),
        unbound=_unbound(copy.deepcopy(experiment.components), modes, phase_step, values) if values else None,
    )


def _unbound(components: Sequence[Placed], modes: int, phase_step: float, parameters: Parameters) -> Unbound:
    return Unbound(dict(parameters), functools.partial(_bound, components, modes, phase_step))


def _bound(components: Sequence[Placed], modes: int, phase_step: float, parameters: Parameters) -> Circuit:
    if phase_step:
        raise SfsunError("The processor's phase_imprecision rounds its phases, which leaves no slope. Set it to 0.")
    matrix = components_matrix(components, modes, parameters)
    return Circuit(matrix, unbound=_unbound(components, modes, phase_step, parameters))


def _local_experiment(given: PercevalObject) -> PercevalObject:
    if getattr(given, "is_remote", False):
        raise SfsunError(
            "circuit is a remote processor, whose noise is that of the hardware. Pass a local Processor made of its "
            "experiment and a NoiseModel."
        )
    experiment: PercevalObject = getattr(given, "experiment", given)
    if not hasattr(experiment, "min_photons_filter"):
        raise SfsunError("circuit is a Processor of a Perceval older than 1.0. Update it, or pass linear_circuit().")
    if not experiment.circuit_size:
        raise SfsunError("The processor has no modes. Add a circuit to it.")
    return experiment


def _require_static(experiment: PercevalObject, model: PercevalObject) -> None:
    """One matrix must describe every shot."""
    if experiment.has_feedforward:
        raise SfsunError(
            "The processor has feed-forward, which no one matrix describes. Make a processor for each branch, with "
            "heralds on the counts that choose it."
        )
    if experiment.has_td:
        raise SfsunError("The processor has time delays (TD). Unroll it, with a mode for each time bin.")
    shifters = (part for part in elementary_parts(experiment.components) if host.is_instance(part, "perceval", "PS"))
    errors = (shifter.param("max_error") for shifter in shifters)
    if getattr(model, "phase_error", 0) or any(not error.defined or float(error) for error in errors):
        raise SfsunError(
            "The processor has a phase_error, or a PS with a max_error, so Perceval draws another circuit for each "
            "run. Draw one with experiment.use_phase_noise(noise, seed), and set both to 0 in it."
        )


def _read_source(experiment: PercevalObject, noise: Noise, transmittance: float) -> Emitted | Prepared:
    if experiment.input_state is None:
        raise SfsunError("The processor has no input. Call its with_input, or give photons=Photons((1, 1, 0, ...)).")
    source = read_input(experiment.input_state, experiment.circuit_size, noise)
    ignored = noise.imperfections()
    if transmittance != 1:
        ignored.append("transmittance")
    if isinstance(source, Prepared) and ignored:
        raise SfsunError(
            f"Perceval ignores the noise model's {' and '.join(ignored)} for a tagged state, a StateVector or an "
            "SVDistribution. Take them out, or give a plain input. For loss, add LC components."
        )
    return source


def _read_detector(mode: int, detector: PercevalObject) -> _Detector:
    """Perceval shows the number of wires and the reflectivity only under private names."""
    if detector is None:
        return _Detector()
    kind = type(detector).__name__
    if kind == "Detector":
        wires, most = _private(detector, "_wires"), detector.max_detections
        if most is not None and most < 1:
            raise SfsunError(f"The detector on mode {mode} has max_detections={most}. Give it 1 or more.")
        efficiency = float(getattr(detector, "efficiency", 1))
        if most == 1:
            return _Detector(pixels=1, efficiency=efficiency)
        return _Detector(pixels=wires, ceiling=None if most == wires else most, efficiency=efficiency)
    if kind != "BSLayeredPPNR":
        raise SfsunError(f"The detector on mode {mode} is a {kind}. Only Detector and BSLayeredPPNR are known.")
    if (reflectivity := _private(detector, "_r")) != 1 / 2:
        raise SfsunError(
            f"The BSLayeredPPNR on mode {mode} has the reflectivity {reflectivity}, but our pixels are lit evenly. Use "
            "0.5, or add its create_circuit() and threshold detectors to the processor."
        )
    return _Detector(pixels=detector.max_detections)


def _private(detector: PercevalObject, name: str) -> PercevalObject:
    if not hasattr(detector, name):
        raise SfsunError(
            f"This version of Perceval no longer keeps {type(detector).__name__}.{name}, so the detector cannot be "
            "read. Pass the processor's linear_circuit(), and describe its detectors with threshold= or pixels=."
        )
    return getattr(detector, name)


def _measurements(heralds: dict[int, int], detectors: list[_Detector]) -> Measurements:
    modes = len(detectors)
    if len(heralds) == modes:
        raise SfsunError("Every mode of the processor is heralded, so it has no outcomes. Leave one mode free.")
    return Measurements(
        modes=modes,
        rows=modes,
        measured=[mode for mode in range(modes) if mode not in heralds],
        clicks={mode for mode, detector in enumerate(detectors) if detector.pixels == 1},
        heralds=heralds,
        pixels={mode: detector.pixels for mode, detector in enumerate(detectors) if detector.pixels is not None},
        ceilings={mode: detector.ceiling for mode, detector in enumerate(detectors) if detector.ceiling is not None},
    )
