"""A processor and the keywords of `Experiment`, put together."""

import math
from dataclasses import dataclass, replace

from sfsun.algorithms.setup import Setup
from sfsun.circuits.circuit import Circuit, Unbound
from sfsun.circuits.load import CircuitLike, Parameters, load_circuit
from sfsun.circuits.perceval import PercevalObject, is_processor
from sfsun.circuits.physical import passive
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.detection.counting_matrix import loss_form
from sfsun.detection.detectors import Detectors
from sfsun.detection.rules import Rule, Sum
from sfsun.experiments.blueprint import Assembly, Blueprint, OptionsFor, PhotonsLike, given_light, require_same_outcomes
from sfsun.experiments.keywords.measurements import DetectorOptions
from sfsun.experiments.perceval.processor import Processor, read_processor
from sfsun.experiments.perceval.source import Noise
from sfsun.light.input_light import InputLight


def from_processor(
    given: PercevalObject,
    photons: PhotonsLike | None,
    options_for: OptionsFor,
    *,
    modes: int | None,
    parameters: Parameters | None,
    nearest: bool,
) -> Assembly:
    processor = read_processor(given, parameters, with_input=photons is None)
    size = len(processor.matrix)
    if modes is not None and arguments.integer("modes", modes) != size:
        raise SfsunError(f"modes={modes}, but the processor has {size} modes with its heralds. Leave modes out.")
    shown: PhotonsLike | None
    if photons is None:
        assert processor.source is not None
        shown, light = processor.source.light()
    else:
        shown, light = given_light(photons, inputs=size)
    blueprint = ProcessorBlueprint(processor, options_for(size), nearest)
    return Assembly(shown, blueprint.setup(processor, light), blueprint)


@dataclass(frozen=True)
class ProcessorBlueprint:
    processor: Processor
    options: DetectorOptions
    nearest: bool

    @property
    def has_internal_basis(self) -> bool:
        return self.processor.source is None

    def setup(self, processor: Processor, light: InputLight) -> Setup:
        if processor.source is None and (noisy := processor.noise.imperfections()):
            raise SfsunError(
                f"photons replaces the processor's source, so its {' and '.join(noisy)} would have no effect. Leave "
                "photons out, or move them from the NoiseModel to Photons."
            )
        # Loss that is the same for all inputs may stand anywhere.
        circuit = math.sqrt(processor.transmittance) * passive("circuit", processor.matrix, nearest=self.nearest)
        efficiency = processor.efficiency * self.options.efficiency
        unselected = Setup(circuit, light, self._detectors(processor), efficiency)
        return unselected.with_detectors(self._selecting(processor, unselected))

    @property
    def unbound(self) -> Unbound | None:
        return self.processor.unbound

    def changed(
        self, setup: Setup, options: DetectorOptions, light: InputLight | None, circuit: Circuit | None
    ) -> tuple[Setup, Blueprint]:
        processor = self.processor
        if light is not None:
            processor = replace(processor, source=None, noise=Noise())
        if circuit is not None:
            processor = replace(processor, matrix=circuit.matrix, unbound=circuit.unbound)
        blueprint = replace(self, processor=processor, options=options)
        return blueprint.setup(processor, light or setup.light), blueprint

    def varied(self, setup: Setup, circuit: CircuitLike | None, photons: PhotonsLike | None) -> Setup:
        """A scanned processor replaces ours whole; any other circuit replaces its components."""
        processor, light = self.processor, setup.light
        if is_processor(circuit):
            processor = read_processor(circuit, None, with_input=photons is None and processor.source is not None)
        elif circuit is not None:
            processor = replace(processor, matrix=self._bare_matrix(circuit))
        if processor.matrix.shape != setup.circuit.shape:
            raise SfsunError(f"circuit must keep the shape {setup.circuit.shape}, got {processor.matrix.shape}.")

        if photons is not None:
            processor, light = replace(processor, source=None), given_light(photons, len(processor.matrix))[1]
        elif processor.source is not None and processor.source != self.processor.source:
            light = processor.source.light()[1]
        varied = self.setup(processor, light)
        require_same_outcomes(setup, varied)
        return varied

    def _bare_matrix(self, circuit: CircuitLike) -> Array:
        loaded = load_circuit(circuit, nearest=self.nearest)
        if loaded.preparations or loaded.detections:
            raise SfsunError("The scanned circuit prepares or measures, and so does the processor. Scan processors.")
        if self.processor.phase_step:
            raise SfsunError("The processor's phase_imprecision would not reach the scanned circuit. Scan processors.")
        return loaded.transfer_matrix()

    def _detectors(self, processor: Processor) -> Detectors:
        options, measurements = self.options, processor.measurements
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
                    f"detectors joins the modes {group}, but the processor has click or pixel detectors there, whose "
                    "counts cannot be binned. Give each its own entry."
                )
        return options.detectors(measurements)

    def _selecting(self, processor: Processor, unselected: Setup) -> Detectors:
        """With the processor's filter and post-selection."""
        detectors = unselected.detectors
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
        return _with_total(detectors, photons=unselected.light.photon_numbers[-1])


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


def _with_total(detectors: Detectors, photons: int) -> Detectors:
    """Where a rule comes down to one total, say so: every method has a quick way for that."""
    rule, shown = detectors.postselect, detectors.shown
    if not isinstance(rule, Rule) or any(len(condition.detectors) < shown for condition in rule.sums()):
        return detectors
    least, most = rule.totals(shown)
    if not any(detectors.dark):
        most = min(most, photons - sum(count or 0 for count in detectors.heralds[shown:]))
    is_one_total = least == most and rule((least,) + (0,) * (shown - 1))
    return replace(detectors, postselect=least) if is_one_total else detectors
