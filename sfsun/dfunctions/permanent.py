"""D-functions from The Walrus's permanents, one for each species."""

import math

import numpy as np

from sfsun.core import external
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SizeError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.dfunctions import boson_states, species
from sfsun.dfunctions.request import Request
from sfsun.irreps.partitions import factorials

# The Walrus's running sums drift: from here on, many repeated rows cost it more than the cross-check's tolerance.
_MAX_BOSONS = 13

# Measured: a sign pattern of The Walrus's permanent, and its checks on each call in those units.
_STEPS_PER_SECOND = 2e7
_STEPS_PER_CALL = 200


def cost(request: Request) -> Cost:
    if request.top[0] > _MAX_BOSONS:
        raise SizeError(f"The Walrus loses digits above {_MAX_BOSONS} bosons of one species")
    bras, kets = boson_states.sizes(request, request.rows), boson_states.sizes(request, request.columns)
    steps = 0.0
    for bosons, outputs, inputs in zip(request.top, bras.per_species, kets.per_species):
        steps += outputs * (inputs + 4) * (2**bosons + _STEPS_PER_CALL)  # a row's set-up costs four calls
    return species.cost(request) + Cost.of(request.count * steps, _STEPS_PER_SECOND, 0)


def block(request: Request, matrices: Array) -> Array:
    return species.block(request, matrices, _amplitudes)


def _amplitudes(matrix: Array, outputs: list[Counts], inputs: list[Counts]) -> Array:
    perm = external.thewalrus().perm  # always on complex128: it overflows silently on integers
    columns = [np.repeat(np.arange(len(matrix)), counts) for counts in inputs]
    result = np.empty((len(outputs), len(inputs)), np.complex128)
    for out, counts in zip(result, track(outputs, "Permanents", len(outputs))):
        rows = np.repeat(matrix, counts, axis=0)
        out[:] = [perm(rows.take(sites, axis=1)) for sites in columns]
        out /= math.sqrt(factorials(counts))
    return result / [math.sqrt(factorials(counts)) for counts in inputs]
