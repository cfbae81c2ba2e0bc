"""A short cut for fits that vary only how the photons differ.

With one photon in each input, every chance is linear in J(σ) = Π S[i, σ(i)], whatever the loss and the detectors. For
one overlap x, that is a polynomial of degree N. So a few models give the coefficients, and the rest are a product away.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sfsun.analysis.fitting.unknowns.choice import LIKENESS
from sfsun.analysis.fitting.unknowns.unknown import Values
from sfsun.core.arguments import Array
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.experiments.photons import Photons, emission_of
from sfsun.irreps.symmetric import permutations
from sfsun.light.overlaps import Delays

_MOST_PHOTONS = 6  # beyond, the N! coefficients lose too many digits
_MOST_DEGREE = 12  # and beyond this, small chances do, as they span too many orders of magnitude
_OVERSAMPLING = 1.5  # random matrices for each coefficient, which keeps the equations well conditioned
_PRODUCTS_PER_SECOND = 1e9
_CALL_SECONDS = 1e-4


@dataclass
class Linear:
    photons: int
    has_one_overlap: bool
    _coefficients: Array = field(init=False)  # [term, cell]

    @classmethod
    def of(cls, photons: object, names: Sequence[str]) -> "Linear | None":
        """None where the short cut does not hold."""
        if not names or not set(names) <= set(LIKENESS) or not isinstance(photons, Photons):
            return None
        if max(photons.occupations) > 1 or not emission_of(photons).g2_distinguishable:
            return None
        count, has_one_overlap = sum(photons.occupations), names[0] in ("overlap", "visibility")
        return cls(count, has_one_overlap) if count <= (_MOST_DEGREE if has_one_overlap else _MOST_PHOTONS) else None

    def cost(self, evaluations: int, model_seconds: float, cells: int) -> Cost:
        models = self._model_count()
        products = Cost.of((evaluations + models) * models * cells, _PRODUCTS_PER_SECOND, 3 * 8 * models * cells)
        return products + Cost(models * model_seconds + evaluations * _CALL_SECONDS, 0)

    def solve(self, chances_at: Callable[[Values], Array]) -> None:
        models = self._models()
        chances = np.array([chances_at(keywords) for keywords in track(models, "Coefficients", len(models))])
        terms = np.array([self._terms(keywords) for keywords in models])
        seconds = len(terms) * (chances.size + 10 * terms.size) / _PRODUCTS_PER_SECOND
        self._coefficients = interruptible(lambda: np.linalg.pinv(terms) @ chances, seconds)

    def chances(self, keywords: Values) -> Array:
        return self._terms(keywords) @ self._coefficients

    def _model_count(self) -> int:
        return self.photons + 1 if self.has_one_overlap else math.ceil(_OVERSAMPLING * math.factorial(self.photons))

    def _models(self) -> list[Values]:
        if self.has_one_overlap:
            return [
                {"overlap": np.array((1 + node) / 2)} for node in np.polynomial.chebyshev.chebpts2(self._model_count())
            ]
        real, imaginary = np.random.default_rng(0).normal(size=(2, self._model_count(), self.photons, self.photons))
        vectors = real + 1j * imaginary
        vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
        return [{"gram": each.conj() @ each.T} for each in vectors]

    def _terms(self, keywords: Values) -> Array:
        if self.has_one_overlap:
            overlap = keywords["overlap"] if "overlap" in keywords else np.sqrt(keywords["visibility"])
            return np.cos(np.arange(self.photons + 1) * math.acos(2 * overlap - 1))  # Chebyshev's polynomials
        gram = keywords["gram"] if "gram" in keywords else Delays(keywords["delays"], float(keywords["bandwidth"])).gram
        overlaps = gram[np.arange(self.photons), permutations(self.photons)].prod(axis=1)
        return overlaps.real + overlaps.imag  # J(σ⁻¹) is the conjugate of J(σ), so these N! real numbers hold all of J
