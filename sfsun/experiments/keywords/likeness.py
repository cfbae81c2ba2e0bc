"""The keywords that say how alike photons are, and the state that they describe."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.files.matrices import read_matrix
from sfsun.files.text import FilePath
from sfsun.light.internal_states import internal_state, physical_gram
from sfsun.light.mixed_product import MixedProduct
from sfsun.light.overlaps import Delays, GivenGram, OneOverlap, Overlaps, Selection, Vectors
from sfsun.light.pure_product import PureProduct

_TAGGED_PHOTONS = re.compile(r"(\d*)\{(?:_:)?(\d+)\}")  # as Perceval prints them: {0}, 2{1} or {_:0}


@dataclass(frozen=True)
class Likeness:
    """As given to `Photons`. At most one way to say it is not None."""

    overlap: float | None = None
    visibility: float | None = None
    gram: ArrayLike | FilePath | None = None
    states: Sequence[ArrayLike] | Array | None = None
    delays: Sequence[float] | Array | None = None
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        ways = [name for name in self.given() if name != "bandwidth"]
        if len(ways) > 1:
            raise SfsunError(
                f"Give at most one of overlap, visibility, gram, states, delays; got {' and '.join(ways)}."
            )
        if (self.delays is None) != (self.bandwidth is None):
            raise SfsunError(
                "delays and bandwidth go together: give both, the bandwidth in inverse units of the delays."
            )

    def given(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def with_tags(self, states: Array) -> "Likeness":
        if states.shape[1] == 1:  # one tag on all photons says nothing
            return self
        if self.given():
            raise SfsunError(
                f"The tags of occupations say how the photons differ, and so does {' with '.join(self.given())}. "
                "Give plain counts, or drop the keyword."
            )
        return replace(self, states=states)

    def state(self, counts: Counts, nearest: bool) -> PureProduct | MixedProduct:
        """For these photons in the occupied inputs."""
        if self.states is None:
            return PureProduct(counts, self._overlaps(counts, nearest))
        values = arguments.sequence("states", self.states, "vectors or density matrices")
        states = [internal_state(f"states[{k}]", value, nearest) for k, value in enumerate(values)]
        sizes = {len(state) for state in states}
        if len(sizes) > 1:
            raise SfsunError(f"states must all have one dimension, got {sorted(sizes)}. Pad the shorter with zeros.")
        states = [states[k] for k in entry_of_each_photon("states", len(states), counts)]
        if all(state.ndim == 1 for state in states):
            vectors = np.array(states, np.complex128).reshape(len(states), max(sizes, default=1))
            return PureProduct(counts, Vectors(vectors))
        matrices = [state if state.ndim == 2 else np.outer(state, state.conj()) for state in states]
        return MixedProduct(counts, np.array(matrices))

    def _overlaps(self, counts: Counts, nearest: bool) -> Overlaps:
        if self.gram is not None:
            given = read_matrix(self.gram) if isinstance(self.gram, str | os.PathLike) else self.gram
            matrix = arguments.matrix("gram", given, square=True)
            entries = entry_of_each_photon("gram", len(matrix), counts)
            return Selection(GivenGram(physical_gram(matrix, nearest)), entries)
        if self.delays is not None:
            times = arguments.real_array("delays", arguments.sequence("delays", self.delays, "numbers"))
            if times.size != max(times.shape):
                raise SfsunError(f"delays must be one row of numbers, got {show(self.delays)}.")
            times = times.ravel()[entry_of_each_photon("delays", times.size, counts)]
            return Delays(times, arguments.real("bandwidth", self.bandwidth, 0))
        if self.visibility is not None:
            return OneOverlap(sum(counts), arguments.real("visibility", self.visibility, 0, 1), squared=True)
        if self.overlap is not None:
            return OneOverlap(sum(counts), arguments.real("overlap", self.overlap, 0, 1))
        return OneOverlap(sum(counts), 1.0)


def entry_of_each_photon(name: str, given: int, counts: Counts) -> Array:
    """A keyword has an entry for each photon, or one for each occupied input."""
    if given == sum(counts):
        return np.arange(given)
    if given == len(counts):
        return np.repeat(np.arange(given), counts)
    other = f" (or each of the {len(counts)} occupied inputs)" if len(counts) < sum(counts) else ""
    raise SfsunError(f"{name} must have an entry for each of the {sum(counts)} photons{other}, got {given}.")


def photon_tags(name: str, state: Sequence[int]) -> list[int]:
    """Of a tagged Perceval state, in the order of the inputs."""
    tags = [int(tag) for count, tag in _TAGGED_PHOTONS.findall(str(state)) for _ in range(int(count or 1))]
    if len(tags) != sum(state):
        raise SfsunError(
            f"{name} is {state}, whose annotations are not a whole-number tag on every photon. Give the counts "
            f"{tuple(state)}, and the photons' internal states with states=."
        )
    return tags


def tag_states(state: Sequence[int]) -> Array:
    """A unit vector for each photon of a tagged Perceval state, with a dimension for each tag."""
    distinct, which = np.unique(photon_tags("occupations", state), return_inverse=True)
    return np.eye(len(distinct))[which]
