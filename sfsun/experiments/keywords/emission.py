"""The keywords that say how often an emitter gives no photon or two, and the light that they describe."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.experiments.keywords.likeness import entry_of_each_photon
from sfsun.light.emitters import Emitters, emission_chances
from sfsun.light.input_light import EmittedLight, InputLight
from sfsun.light.mixed_product import MixedProduct
from sfsun.light.pure_product import PureProduct


@dataclass(frozen=True)
class Emission:
    """As given to `Photons`."""

    brightness: ArrayLike = 1.0
    g2: ArrayLike = 0.0
    g2_distinguishable: bool = True

    def given(self) -> dict[str, object]:
        defaults = vars(Emission())
        return {name: value for name, value in vars(self).items() if np.any(value != defaults[name])}

    def light(self, occupations: Counts, nominal: PureProduct | MixedProduct) -> InputLight:
        brightness = _for_each_emitter("brightness", self.brightness, nominal.occupations)
        g2 = _for_each_emitter("g2", self.g2, nominal.occupations)
        second_is_alone = arguments.flag("g2_distinguishable", self.g2_distinguishable) or not g2.any()
        if (brightness > 1).any():
            raise SfsunError(f"brightness is a probability, from 0 to 1; got {show(self.brightness)}.")
        if (brightness * g2 > 1 / 2).any():
            raise SfsunError(
                f"g2={show(self.g2)} is too large for brightness={show(self.brightness)}: with two photons at most, "
                "their product cannot pass 1/2. Give g2 as a fraction, not in percent."
            )
        if not second_is_alone and (not isinstance(nominal, PureProduct) or nominal.common_overlap is None):
            raise SfsunError(
                "g2_distinguishable=False puts the second photon in the state that all emitters share, and only "
                "photons with one overlap have such a state. Give overlap= or visibility=, or drop the keyword."
            )
        if (brightness == 1).all() and not g2.any():
            return InputLight(occupations, ((1.0, nominal),))
        return EmittedLight(occupations, Emitters(nominal, emission_chances(brightness, g2), second_is_alone))


def _for_each_emitter(name: str, value: ArrayLike, counts: Counts) -> Array:
    values = arguments.real_array(name, value)
    if values.ndim > 1 or (values < 0).any():
        raise SfsunError(f"{name} must be a number of at least 0, or one for each emitter; got {show(value)}.")
    if values.ndim == 0:
        return np.full(sum(counts), values)
    return values[entry_of_each_photon(name, len(values), counts)]
