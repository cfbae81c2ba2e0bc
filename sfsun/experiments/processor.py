"""A Perceval Processor or Experiment, whole.

The object is known only by what it offers, and is copied into plain data. That data and the keywords of `Experiment`
then give a setup whose outcomes are Perceval's.
"""

import copy
import functools
import math
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.circuits.circuit import Circuit, Unbound
from sfsun.circuits.factors import MatrixFunction
from sfsun.circuits.load import CircuitLike, Parameters, ParameterValues, load_circuit
from sfsun.circuits.perceval import (
    PercevalObject,
    Placed,
    components_matrix,
    elementary_parts,
    is_processor,
    matrix_function,
)
from sfsun.circuits.physical import passive
from sfsun.core import arguments, external
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.detection.counting_matrix import loss_form
from sfsun.detection.detectors import RELATIONS, Detectors, Joined, Rule, Sum
from sfsun.experiments import polarisation
from sfsun.experiments.blueprint import Blueprint, Kept, Measurements, OptionsFor, PhotonsLike, given_light, jones_for
from sfsun.experiments.perceval_source import Emitted, Noise, Polarised, Prepared, read_input
from sfsun.experiments.polarisation import Polarisations

# All that decides a processor's statistics, as plain data.


@dataclass(frozen=True, eq=False)
class Processor:
    """Modes are those of the whole circuit, the heralded ones among them."""

    matrix: Array  # with two modes for each, if it has polarising parts
    phase_step: float  # to which the phases in the matrix were rounded
    transmittance: float
    noise: Noise
    source: Emitted | Prepared | Polarised | None  # None if other photons replace it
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
    job = components, modes, phase_step
    return Unbound(
        dict(parameters), functools.partial(_bound, *job), functools.partial(_unrounded, *job, dict(parameters))
    )


def _unrounded(
    components: Sequence[Placed], modes: int, phase_step: float, parameters: Parameters, names: Sequence[str]
) -> MatrixFunction | None:
    return None if phase_step else matrix_function(components, modes, parameters, names)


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
    shifters = (
        part for part in elementary_parts(experiment.components) if external.is_instance(part, "perceval", "PS")
    )
    errors = (shifter.param("max_error") for shifter in shifters)
    if getattr(model, "phase_error", 0) or any(not error.defined or float(error) for error in errors):
        raise SfsunError(
            "The processor has a phase_error, or a PS with a max_error, so Perceval draws another circuit for each "
            "run. Draw one with experiment.use_phase_noise(noise, seed), and set both to 0 in it."
        )


def _read_source(experiment: PercevalObject, noise: Noise, transmittance: float) -> Emitted | Prepared | Polarised:
    if experiment.input_state is None:
        raise SfsunError("The processor has no input. Call its with_input, or give photons=Photons((1, 1, 0, ...)).")
    source = read_input(experiment.input_state, experiment.circuit_size, noise)
    ignored = noise.imperfections()
    if transmittance != 1:
        ignored.append("transmittance")
    if not isinstance(source, Emitted) and ignored:
        raise SfsunError(
            f"Perceval ignores the noise model's {' and '.join(ignored)} for a tagged or polarised state, a "
            "StateVector or an SVDistribution. Take them out, or give a plain input. For loss, add LC components."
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


# A `PostSelect` as a rule, read from its printed form.
#
# There every group of conditions has parentheses and one kind of joint, and "!" belongs to what follows it directly:
#
#     (! ([0] == 1 | [1] > 2) & [2, 3] == 1)

_CONDITION = re.compile(rf"\[(?P<modes>[\d, ]*)\] *(?P<relation>{'|'.join(RELATIONS)}) *(?P<count>\d+)")
_TOKEN = re.compile(rf"{_CONDITION.pattern}|\S")


def read_postselect(postselect: PercevalObject, modes: int) -> Rule | None:
    """On all the modes of the circuit, the heralded ones among them."""
    text = "" if postselect is None else str(postselect)
    tokens = deque(match[0] for match in _TOKEN.finditer(text))
    if not tokens:
        return None
    try:
        rule = _group(deque([*tokens, ")"]))
    except (IndexError, ValueError):
        raise SfsunError(
            f"The processor's post-selection {text!r} is not understood. Clear it, and give it as a function with "
            "postselect=."
        ) from None
    if beyond := [mode for condition in rule.sums() for mode in condition.detectors if mode >= modes]:
        raise SfsunError(f"The post-selection {text!r} names mode {beyond[0]}, but the processor has {modes} modes.")
    return rule


def _group(tokens: deque[str]) -> Rule:
    """Takes the tokens up to and with the closing parenthesis."""
    parts, joints = [_part(tokens)], set()
    while (token := tokens.popleft()) != ")":
        joints.add(token)
        parts.append(_part(tokens))
    if not joints:
        return parts[0]
    if joints not in ({"&"}, {"|"}, {"^"}):
        raise ValueError(joints)
    return Joined(joints.pop(), tuple(parts))


def _part(tokens: deque[str]) -> Rule:
    token = tokens.popleft()
    if token == "!":
        return Joined("&", (_part(tokens),), negated=True)
    if token == "(":
        return _group(tokens)
    condition = _CONDITION.fullmatch(token)
    if condition is None:
        raise ValueError(token)
    modes = tuple(map(int, re.findall(r"\d+", condition["modes"])))
    return Sum(modes, condition["relation"], int(condition["count"]))


# A processor and the keywords of `Experiment`, put together.


def from_processor(
    given: PercevalObject,
    photons: PhotonsLike | None,
    options_for: OptionsFor,
    *,
    modes: int | None,
    parameters: Parameters | None,
    nearest: bool,
    polarization: Polarisations | None,
) -> Blueprint:
    processor = read_processor(given, parameters, with_input=photons is None)
    size, source = processor.measurements.modes, processor.source
    if not isinstance(source, Polarised):
        jones = jones_for(photons, polarization, size, is_polarising=len(processor.matrix) > size)
    elif polarization is None:
        jones = source.jones
    else:
        raise SfsunError(
            "The processor's input has its own polarisations. Leave polarization out, or give photons too."
        )
    matrix = polarisation.behind(jones, processor.matrix)
    if modes is not None and arguments.integer("modes", modes) != size:
        raise SfsunError(f"modes={modes}, but the processor has {size} modes with its heralds. Leave modes out.")
    shown: Kept
    if photons is None:
        assert processor.source is not None
        shown, light = processor.source.light()
    else:
        shown, light = given_light(photons, matrix.shape[1], nearest)
        _require_no_source_noise(processor)
    return ProcessorBlueprint(
        options=options_for(size),
        matrix=passive("circuit", matrix, nearest=nearest),
        measurements=processor.measurements if jones is None else processor.measurements.polarised(),
        photons=shown,
        light=light,
        photons_were_given=photons is not None,
        nearest=nearest,
        unbound=processor.unbound,
        preparations=(),
        processor=processor,
        jones=jones,
    )


def _require_no_source_noise(processor: Processor) -> None:
    if noisy := processor.noise.imperfections():
        raise SfsunError(
            f"photons replaces the processor's source, so its {' and '.join(noisy)} would have no effect. Leave "
            "photons out, or move them from the NoiseModel to Photons."
        )


@dataclass(eq=False)
class ProcessorBlueprint(Blueprint):
    """The `processor` adds its transmittance, its detectors, its filter and its post-selection."""

    processor: Processor

    @cached_property
    def setup(self) -> Setup:
        processor = self.processor
        circuit = math.sqrt(processor.transmittance) * self.matrix  # loss that is the same for all may stand anywhere
        efficiency = self.measurements.on_rows(processor.efficiency * self.options.efficiency)
        unselected = Setup(circuit, self.light, self._detectors(), efficiency)
        detectors = self._selecting(unselected)
        return unselected.with_detectors(detectors if self.jones is None else polarisation.in_pairs(detectors))

    @property
    def has_internal_basis(self) -> bool:
        return self.photons_were_given and self.photons is not None

    def with_whole_efficiency(self) -> Blueprint:
        perfect = replace(self.processor, efficiency=np.ones(self.measurements.modes))
        return self.changed(efficiency=self.processor.efficiency * self.options.efficiency)._with(processor=perfect)

    def for_any_circuit(self) -> Setup:
        """The transmittance stays. So does a filter that no event could fail while nothing was lost."""
        lossy = self._with(matrix=self.matrix / 2).setup
        return replace(lossy, efficiency=self.processor.transmittance * lossy.efficiency)

    def scanned(self, circuit: CircuitLike | None, photons: PhotonsLike | None) -> Blueprint:
        """A scanned processor replaces ours whole; any other circuit replaces its components."""
        blueprint = self if photons is None else self._with_photons(photons)
        if is_processor(circuit):
            return blueprint._with_processor(read_processor(circuit, None, with_input=not blueprint.photons_were_given))
        if photons is not None and not self.photons_were_given:
            _require_no_source_noise(self.processor)
        return blueprint if circuit is None else blueprint.with_matrix(self._bare_matrix(circuit))

    def _with_processor(self, processor: Processor) -> Blueprint:
        jones = processor.source.jones if isinstance(processor.source, Polarised) else self.jones
        if processor.source and isinstance(self.processor.source, Polarised) != isinstance(processor.source, Polarised):
            raise SfsunError("Either all processors of a scan have a polarised input, or none. Give each one.")
        measurements = processor.measurements if jones is None else processor.measurements.polarised()
        blueprint = self._with_matrix(polarisation.behind(jones, processor.matrix), measurements, None)
        blueprint = blueprint._with(processor=processor, jones=jones)
        if processor.source is None:
            _require_no_source_noise(processor)
        elif processor.source != self.processor.source:
            photons, light = processor.source.light()
            return blueprint._with(photons=photons, light=light)
        return blueprint

    def _bare_matrix(self, circuit: CircuitLike) -> Array:
        loaded = load_circuit(circuit, nearest=self.nearest)
        if loaded.preparations or loaded.detections:
            raise SfsunError("The scanned circuit prepares or measures, and so does the processor. Scan processors.")
        if self.processor.phase_step:
            raise SfsunError("The processor's phase_imprecision would not reach the scanned circuit. Scan processors.")
        return polarisation.behind(self.jones, loaded.transfer_matrix())

    def _detectors(self) -> Detectors:
        options, measurements = self.options, self.measurements
        saturating = sorted(measurements.pixels | measurements.ceilings)
        for name in ("threshold", "pixels"):
            if saturating and getattr(options, name) is not None:
                raise SfsunError(
                    f"{name} would replace the processor's own detector on mode {saturating[0]}. Set the detectors in "
                    "one place."
                )
        for mode, count in options.heralds.items():
            if measurements.heralds.get(mode, count) != count:
                raise SfsunError(f"herald asks mode {mode} for {count}, but the processor heralds another count there.")
        for group in options.groups or ():
            if len(group) > 1 and set(group).intersection(saturating):
                raise SfsunError(
                    f"detectors joins the modes {group}, but the processor has click or multiplexed detectors there, "
                    "whose counts cannot be binned. Give each its own entry."
                )
        return options.detectors(measurements)

    def _selecting(self, unselected: Setup) -> Detectors:
        """With the processor's filter and post-selection."""
        processor, detectors = self.processor, unselected.detectors
        groups = detectors.groups[: detectors.shown]
        known = processor.measurements.heralds | self.options.heralds
        for name, rule in (("filter", _filter(processor, unselected)), ("post-selection", processor.postselect)):
            if rule is None:
                continue
            if not rule.fits(groups, known):
                raise SfsunError(
                    f"The processor's {name} needs counts that detectors={show(groups)} does not give. Leave detectors "
                    f"out, or clear the {name}."
                )
            detectors = detectors.also_keeping(rule.on(groups, known))
        light = unselected.light
        return _with_total(detectors, photons=math.inf if light.omitted else light.photon_numbers[-1])


def _filter(processor: Processor, unselected: Setup) -> Rule | None:
    """None if no event can fail it."""
    measurements, light = processor.measurements, unselected.light
    heralded, least = sum(measurements.heralds.values()), processor.least_detected
    if least <= 0:
        return None

    detectors = unselected.detectors
    counts_all = not any(map(detectors.saturation, range(len(detectors.groups))))
    is_lossless = loss_form(unselected.matrix[:, light.inputs]) is None
    if counts_all and is_lossless and least <= light.photon_numbers[0] - heralded:
        return None
    return Sum(tuple(measurements.measured), ">=", least)


def _with_total(detectors: Detectors, photons: float) -> Detectors:
    """Where a rule comes down to one total, say so: every method has a quick way for that."""
    rule, shown = detectors.postselect, detectors.shown
    if not isinstance(rule, Rule) or any(len(condition.detectors) < shown for condition in rule.sums()):
        return detectors
    least, most = rule.totals(shown)
    if not any(detectors.dark):
        most = min(most, photons - sum(count or 0 for count in detectors.heralds[shown:]))
    is_one_total = least == most and rule((least,) + (0,) * (shown - 1))
    return replace(detectors, postselect=least) if is_one_total else detectors
