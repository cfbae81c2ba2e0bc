"""A setup with other light in its inputs."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.core.arguments import Counts
from sfsun.light.emitters import Emitters, emission_chances
from sfsun.light.input_light import EmittedLight, InputLight
from sfsun.light.mixed_product import MixedProduct
from sfsun.light.overlaps import OneOverlap
from sfsun.light.pure_product import PureProduct
from sfsun.light.superposition import Superposition


def nominal_state(setup: Setup) -> PureProduct | MixedProduct | None:
    """With one photon from each emitter. None unless each photon has an input and a state of its own."""
    light = setup.light
    return light.product if light.emitters is None else light.emitters.nominal


def with_overlap(setup: Setup, overlap: float) -> Setup:
    """For light that has a `nominal_state`."""
    light, state = setup.light, nominal_state(setup)
    assert state is not None
    alike = _of_one_overlap(state.occupations, overlap)
    if light.emitters is None:
        return setup.with_light(InputLight(light.occupations, ((1.0, alike),)))
    return setup.with_light(EmittedLight(light.occupations, replace(light.emitters, nominal=alike)))


def with_g2(setup: Setup, g2: float) -> Setup:
    """For light that has a `nominal_state`. The emitters keep their brightness."""
    emitters = setup.light.as_emitters()
    assert emitters is not None
    chances = emission_chances(1 - emitters.chances[:, 0], np.full(emitters.photons, g2))
    return setup.with_light(EmittedLight(setup.light.occupations, replace(emitters, chances=chances)))


def as_classical(setup: Setup) -> Setup:
    """Particles that enter where the photons would be found, and do not interfere."""
    light = setup.light
    if light.emitters is not None:
        apart = Emitters(_of_one_overlap(light.emitters.nominal.occupations, 0), light.emitters.chances)
        return setup.with_light(EmittedLight(light.occupations, apart))
    chances: dict[Counts, float] = defaultdict(float)
    for weight, state in light.mixture:
        if isinstance(state, Superposition):
            for key, amplitude in state.amplitudes.items():
                chances[tuple(map(sum, key))] += weight * abs(amplitude) ** 2
        else:
            chances[state.occupations] += weight
    mixture = tuple((chance, _of_one_overlap(occupations, 0)) for occupations, chance in chances.items())
    return setup.with_light(InputLight(light.peaks, mixture))


def _of_one_overlap(occupations: Counts, overlap: float) -> PureProduct:
    return PureProduct(occupations, OneOverlap(sum(occupations), overlap))
