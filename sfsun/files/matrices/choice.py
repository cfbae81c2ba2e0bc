"""Which of a file's variables, keys or sheets is the matrix."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError
from sfsun.files.matrices.layouts import LAYOUTS, Table
from sfsun.files.text import FilePath

# "re" or "real" as a word of a name, as in U_re, realU, Ureal and Re(U)
_REAL = re.compile(r"(?<![A-Za-z])(?:real|re|REAL|RE)(?![a-z])|(?:Real|Re)(?![a-z])|(?<=[A-Z])(?:real|re)(?![a-z])")
_IMAGINARY = ("im", "imag", "imaginary")


class Candidate(NamedTuple):
    """Something in a file that holds numbers. It is read only once it is chosen, as the others may be anything."""

    read: Callable[[], Table]
    is_matrix: bool = True  # and not a number or a vector, which may stand beside the matrix


def choose(candidates: Mapping[str, Candidate], name: str | None, path: FilePath) -> tuple[str, Candidate]:
    """The named candidate, or else the only matrix. A file that has no names has the one candidate ""."""
    pairs = _complex_pairs(candidates)
    joined = {
        f"{real}+{imaginary}": Candidate(
            partial(_join, candidates[real], candidates[imaginary], path), candidates[real].is_matrix
        )
        for real, imaginary in pairs.items()
    }
    offered = joined | {key: value for key, value in candidates.items() if key not in {*pairs, *pairs.values()}}
    if name is not None:
        return name, _named(name, {**candidates, **joined}, offered, path)
    names = [key for key, candidate in offered.items() if candidate.is_matrix] or list(offered)
    if not names:
        raise SfsunError(f"{path} must hold one matrix of numbers, but holds none. Save the matrix by itself.")
    if len(names) > 1:
        raise SfsunError(
            f"{path} holds more than one matrix: {show(names)}. Name one, as in {path}:{names[0]} (or "
            f"variable={names[0]!r})."
        )
    return names[0], offered[names[0]]


def split_layout(selection: str | None, names: Mapping[str, Candidate]) -> tuple[str | None, str | None]:
    """What follows a path's colon, `U`, `stacked` or `U:stacked`, as a name and a layout."""
    if selection is None or selection in names:
        return selection, None
    name, _, layout = selection.rpartition(":")
    return (name or None, layout) if layout in LAYOUTS else (selection, None)


def _named(name: str, known: Mapping[str, Candidate], offered: Mapping[str, Candidate], path: FilePath) -> Candidate:
    if name in known:
        return known[name]
    inside = {key: value for key, value in offered.items() if key.startswith(tuple(name + mark for mark in ".({["))}
    if inside:  # a struct stands for the one matrix in it
        return choose(inside, None, path)[1]
    held = f"It holds {show(list(offered))}" if any(offered) else "Its numbers have no name"
    raise SfsunError(f"{path} holds no matrix named {name!r}. {held}, and the layouts are {', '.join(LAYOUTS)}.")


def _complex_pairs(candidates: Mapping[str, Candidate]) -> dict[str, str]:
    """{name of a real part: name of its imaginary part}"""
    by_lower_case = {name.lower(): name for name in candidates}
    pairs = {}
    for name in candidates:
        for word in _REAL.finditer(name):
            for imaginary in _IMAGINARY:
                partner = name[: word.start()] + imaginary + name[word.end() :]
                if partner in candidates or partner.lower() in by_lower_case:
                    pairs[name] = partner if partner in candidates else by_lower_case[partner.lower()]
    return pairs


def _join(real_part: Candidate, imaginary_part: Candidate, path: FilePath) -> Table:
    real, imaginary = real_part.read(), imaginary_part.read()
    if real.values.shape != imaginary.values.shape:
        raise SfsunError(
            f"{path}: the real part has shape {real.values.shape}, the imaginary {imaginary.values.shape}."
        )
    if real.values.imag.any() or imaginary.values.imag.any():
        raise SfsunError(f"{path}: the real and the imaginary part must each be real. Save one complex matrix.")
    with np.errstate(invalid="ignore"):  # an infinite entry is named later
        return Table(real.values + 1j * imaginary.values, real.doubt or imaginary.doubt)
