"""Random numbers for an engine without a seed. They follow `numpy.random.seed`, as on SF's own backends.

A forked process inherits NumPy's global state, so that all the workers of a pool would draw the same shots. Each
therefore mixes in a number of its own, until it sets a seed itself.
"""

import multiprocessing
import os
import secrets

import numpy as np
from numpy.random.mtrand import get_bit_generator

from sfsun.core.arguments import Array

_own_number = secrets.randbits(128) if multiprocessing.parent_process() else None
_inherited: Array | None = None  # the global state that this process got from its parent, as our draws have moved it on


def generator() -> np.random.Generator:
    global _inherited
    if _own_number is None:
        return np.random.default_rng(np.random.randint(2**31, size=4))
    is_inherited = _inherited is not None and np.array_equal(_global_state(), _inherited)
    was_never_seeded = get_bit_generator().seed_seq is not None  # numpy.random.seed discards it
    drawn = np.random.randint(2**31, size=4).tolist()
    _inherited = _global_state() if is_inherited else None
    return np.random.default_rng([*drawn, _own_number] if is_inherited or was_never_seeded else drawn)


def _global_state() -> Array:
    """The 624 words of the Mersenne Twister, and how many are used up."""
    state = get_bit_generator().state["state"]
    return np.append(state.get("key", []), state.get("pos", 0))


def _after_fork() -> None:
    """A state from which nothing was drawn since its seed cannot be told from the child's setting that seed again."""
    global _own_number, _inherited
    state = _global_state()
    is_just_seeded = np.array_equal(state[:-1], np.random.RandomState(int(state[0])).get_state(False)["state"]["key"])
    _own_number, _inherited = secrets.randbits(128), None if is_just_seeded else state


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
