"""How well an experiment is known: the errors that were stated, and those of a calibration.

Each is a `Source`: some independent standard normal numbers z, of which number k moves a keyword by z[k] times its
`directions[k]`. Predictions use z = 0. A fit or a verdict varies z, at the price of z² in the deviance.
"""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.results.calibration import Calibration

NAMES = ("matrix", "efficiency", "visibility", "brightness", "g2", "dark_counts")

_LARGEST = 0.5  # a larger standard error spans the whole range of any of them
_LOSSLESS = 1e-9  # a singular value so close to 1 is that of a path without loss
_NO_EFFECT = 1e-12  # of a direction, relative to the largest
_DARKEST = 1e-12  # efficiency or brightness; with 0, some kinds of event could not happen


class Source(NamedTuple):
    key: Hashable  # runs whose sources have one key share their z
    # By keyword, [k, ...]; those of the matrix have only the columns that were asked for.
    directions: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    stated: Mapping[str, Array] = field(default_factory=dict)  # standard errors, by keyword
    calibration: Calibration | None = None

    @classmethod
    def checked(cls, given: object, centres: Mapping[str, Array], calibration: Calibration | None) -> "Uncertainty":
        """`centres` are the values of those keywords that the experiment has."""
        if not isinstance(given, Mapping):
            raise SfsunError(f'uncertainty must map names to errors, as in {{"matrix": 0.01}}; got {show(given)}.')
        stated = {name: _standard_errors(name, errors, centres) for name, errors in given.items()}
        return cls({name: errors for name, errors in stated.items() if errors.any()}, calibration)

    def without(self, names: Collection[str]) -> "Uncertainty":
        return replace(self, stated={name: errors for name, errors in self.stated.items() if name not in names})

    def __bool__(self) -> bool:
        return bool(self.stated) or self.calibration is not None

    @property
    def names(self) -> list[str]:
        of_calibration = ("matrix", "efficiency") if self.calibration else ()
        return [name for name in NAMES if name in self.stated or name in of_calibration]

    def sources(self, centres: Mapping[str, Array], columns: Array) -> Iterator[Source]:
        """Only the `columns` of the matrix have photons in them, and the others may be left out."""
        if self.calibration is not None:
            yield _of_calibration(self.calibration, centres["efficiency"].max(), columns)
        for name, errors in self.stated.items():
            centre = centres[name]
            if name == "matrix":
                directions = _of_entries(centre[:, columns], np.broadcast_to(errors, centre.shape)[:, columns])
            elif name == "efficiency" and self.calibration and not errors.ndim:  # it is that of the best detector
                directions = (errors * centre / centre.max())[None]
            else:
                each = np.broadcast_to(errors, np.broadcast_shapes(errors.shape, centre.shape))
                directions = np.diag(each.ravel())[each.ravel() > 0].reshape(-1, *each.shape)
                directions *= -1 if name in ("brightness", "visibility") else 1  # so that z > 0 leaves a perfect value
            if len(directions):
                yield Source((name, centre.tobytes(), errors.tobytes()), {name: directions})


def _standard_errors(name: str, given: ArrayLike, centres: Mapping[str, Array]) -> Array:
    if name not in NAMES:
        raise SfsunError(f"uncertainty has {show(name)}, which is none of {', '.join(NAMES)}.")
    if name not in centres and name != "dark_counts" and "g2" not in centres:
        raise SfsunError(
            f"uncertainty has {name}, which can be uncertain only where all light is one Photons. Drop it."
        )
    if name not in centres:
        owner = "Experiment" if name == "dark_counts" else "Photons"
        raise SfsunError(f"uncertainty has {name}, which needs its central value given as {owner}(..., {name}=).")
    errors, shape = arguments.real_array(f'uncertainty["{name}"]', given), centres[name].shape
    if errors.shape not in ((), shape) or errors.min() < 0 or errors.max() > _LARGEST:
        each = f", or one for each entry of shape {shape}" if shape else f", as {name} is one number"
        raise SfsunError(f'uncertainty["{name}"] must be one error from 0 to {_LARGEST}{each}; got {show(given)}.')
    return errors


def _of_entries(matrix: Array, errors: Array) -> Array:
    """The real and the imaginary part of each entry, by itself.

    Where the circuit loses nothing, `moved` keeps it so, and takes out the Hermitian half of a change. The other half
    is raised by √2, so that |ΔU| has the root mean square that was stated.
    """
    Cost(0, 200 * matrix.size**2).require(
        f"The errors of {matrix.size:,} entries of a matrix", 'Leave "matrix" out of uncertainty.'
    )
    parts = np.diag(errors.ravel() / math.sqrt(2))[errors.ravel() > 0].reshape(-1, *matrix.shape)
    directions = np.concatenate([parts, 1j * parts])
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    left, right = left[:, values > 1 - _LOSSLESS], right[values > 1 - _LOSSLESS]
    inside = left.conj().T @ directions @ right.conj().T
    return directions + (math.sqrt(2) - 1) * left @ (inside - inside.conj().swapaxes(1, 2)) / 2 @ right


def _of_calibration(calibration: Calibration, best_efficiency: float, columns: Array) -> Source:
    """With as few directions as those columns and the efficiencies need."""
    matrices, efficiencies = calibration._directions()
    matrices = matrices[:, :, columns]
    flat = matrices.reshape(len(matrices), -1)
    mixtures, sizes, _ = np.linalg.svd(np.hstack([flat.real, flat.imag, efficiencies]), full_matrices=False)
    kept = mixtures[:, sizes > _NO_EFFECT * sizes[0]].T
    directions = {"matrix": np.tensordot(kept, matrices, 1), "efficiency": best_efficiency * kept @ efficiencies}
    return Source((calibration._deviations.tobytes(), best_efficiency), directions)


def moved(name: str, centre: Array, shift: Array) -> Array:
    """The nearest value to `centre + shift` that the keyword can have. A path that loses nothing stays so."""
    value = centre + shift
    if name == "matrix":
        left, values, right = np.linalg.svd(value, full_matrices=False)
        is_lossless = np.linalg.svd(centre, compute_uv=False) > 1 - _LOSSLESS
        return left * np.where(is_lossless, 1, values.clip(max=1)) @ right
    if name == "efficiency":  # to cut one off at 1 would change their ratios, which matter most
        return value.clip(_DARKEST) / max(value.max(), 1)
    return np.asarray(value.clip(_DARKEST if name == "brightness" else 0, None if name == "dark_counts" else 1))
