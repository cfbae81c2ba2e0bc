"""Light with no fixed number of photons. A list of these sources takes the place of `Photons` in an `Experiment`."""

from sfsun.experiments.sources import Coherent, Heralded, Pairs, Squeezed, Thermal

__all__ = ["Coherent", "Heralded", "Pairs", "Squeezed", "Thermal"]
