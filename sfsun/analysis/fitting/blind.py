"""What no number of such counts could determine: directions and mirrors that change no probability."""

import functools

import numpy as np

from sfsun.analysis.fitting.likelihood import Likelihood
from sfsun.analysis.fitting.unknowns.unknown import Quantity, Unknown
from sfsun.core.arguments import Array
from sfsun.core.interrupts import interruptible

_STEP = 1e-5  # of a central difference, whose error is then near 1e-9
_FLAT = 1e-6  # a unit step that moves the roots of the probabilities less would take 10¹² events to see
_ALONG = 1e-3  # the share of a gradient in the flat directions that is more than their own error
_RARE = 1e-10  # added to a probability under a root, which would magnify the rounding of a zero
_QR_STEPS_PER_SECOND = 1e9

EXPLANATIONS = {
    "gauge": "A phase on a photon's state changes nothing, so gram is given with a real first row.",
    "conjugation": "These data cannot tell gram from its conjugate: all triad phases may have the other sign.",
    "common shift of delays": "Only differences of delays matter, so they are counted from the first photon's.",
    "sign of delays": "These data cannot tell early from late: all delays may have the other sign.",
    "overall efficiency": "A factor on all efficiencies cancels from the events that were kept.",
    "brightness against efficiency": "Brightness and efficiency enter only by their product, the transmission.",
}


class Blindness:
    """Judged at a typical point, since at a bound or a symmetry a slope can vanish by accident."""

    def __init__(self, likelihood: Likelihood, typical: Array) -> None:
        self._likelihood, self._space = likelihood, likelihood.space
        self._point = likelihood.at(typical)
        steps = _STEP * np.eye(len(typical))
        slopes = np.array([self._roots(typical + step) - self._roots(typical - step) for step in steps]).T / (2 * _STEP)
        seconds = slopes.size * len(typical) / _QR_STEPS_PER_SECOND
        _, sizes, directions = np.linalg.svd(interruptible(lambda: np.linalg.qr(slopes, mode="r"), seconds))
        self.rank = int((sizes > _FLAT).sum())  # how many numbers the counts determine
        self._flat = directions[self.rank :]
        self.mirrors = [unknown for unknown in self._space.spans if self._is_symmetric_in(unknown)]

    def misses(self, quantity: Quantity) -> bool:
        function = functools.partial(quantity.near, reference=quantity.of(self._point.values))
        gradient = self._point.gradient(function)
        return bool(np.linalg.norm(self._flat @ gradient) >= _ALONG * np.linalg.norm(gradient))

    def missed_coordinates(self) -> Array:
        return np.asarray(np.linalg.norm(self._flat, axis=0) > _ALONG)

    def freedoms(self) -> list[str]:
        """The keys of `EXPLANATIONS` that apply."""
        found = [unknown.convention for unknown in self._space.spans]
        found += [unknown.reflection for unknown in self.mirrors]
        efficiency, brightness = self._scaling("efficiency"), self._scaling("brightness")
        if efficiency.any() and self._is_flat(efficiency):
            found.append("overall efficiency")
        elif efficiency.any() and brightness.any() and self._is_flat(efficiency - brightness):
            found.append("brightness against efficiency")
        return [name for name in found if name]

    def _roots(self, x: Array) -> Array:
        likelihood = self._likelihood
        return np.sqrt(likelihood.expected_at(self._space.values(x)) / likelihood.counts.sum() + _RARE)

    def _is_symmetric_in(self, unknown: Unknown) -> bool:
        x = self._point.x
        image = self._space.mirrored(x, unknown)
        if np.array_equal(image, x):
            return False
        return bool(np.linalg.norm(self._roots(image) - self._roots(x)) < _FLAT * np.linalg.norm(image - x))

    def _scaling(self, name: str) -> Array:
        """The direction in which a keyword grows by a factor."""
        direction = np.zeros(self._space.size)
        for unknown, span in self._space.spans.items():
            if unknown.name == name:
                direction[span] = self._point.x[span]
        return direction

    def _is_flat(self, direction: Array) -> bool:
        rest = direction - self._flat.T @ (self._flat @ direction)
        return bool(np.linalg.norm(rest) < _ALONG * np.linalg.norm(direction))
