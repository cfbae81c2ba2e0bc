"""A list of outcomes that can be searched."""

from functools import cached_property

import numpy as np

from sfsun.arguments import Array, Counts, read_only

_LARGEST = np.iinfo(np.int16).max


class OutcomeTable:
    """Rows of counts, one column for each of `detectors`. The sectors of a decomposition share one."""

    def __init__(self, counts: Array, detectors: tuple[Counts, ...]) -> None:
        self.counts, self.detectors = counts, detectors

    @cached_property
    def array(self) -> Array:
        return read_only(self.counts.astype(np.int64))

    @property
    def columns(self) -> list[str]:
        return column_names(self.detectors)

    def find(self, counts: Array) -> Array:
        """The position of each row, or −1."""
        places = self._places
        return np.array([places.get(key, -1) for key in _keys(counts)], np.int64)

    @cached_property
    def _places(self) -> dict[bytes, int]:
        return dict(zip(_keys(self.counts), range(len(self.counts))))


def column_names(detectors: tuple[Counts, ...]) -> list[str]:
    return ["mode_" + "_".join(map(str, group)) for group in detectors]


def _keys(counts: Array) -> list[bytes]:
    if not counts.shape[1]:
        return [b""] * len(counts)
    compact = np.ascontiguousarray(counts if counts.dtype == np.int16 else counts.clip(-1, _LARGEST), np.int16)
    return compact.view(f"V{2 * counts.shape[1]}").ravel().tolist()
