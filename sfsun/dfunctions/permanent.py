"""D-functions from The Walrus's permanents, one for each species."""

import math

import numpy as np

from sfsun import host
from sfsun.arguments import Array, Counts
from sfsun.dfunctions import boson_states, species
from sfsun.dfunctions.request import Request
from sfsun.errors import SizeError
from sfsun.irreps.partitions import factorials
from sfsun.limits import Cost
from sfsun.progress import track

# The Walrus's running sums drift: from here on, many repeated rows cost it more than the cross-check's tolerance.
_MAX_BOSONS = 13


def cost(request: Request) -> Cost:
    if request.top[0] > _MAX_BOSONS:
        raise SizeError(f"The Walrus loses digits above {_MAX_BOSONS} bosons of one species")
    sizes = zip(request.top, *(boson_states.species_sizes(request, s) for s in (request.rows, request.columns)))
    steps = sum(rows * columns * (2**bosons + 200) for bosons, rows, columns in sizes)
    return species.cost(request) + Cost.of(request.count * steps, 2e7, 0)


def block(request: Request, matrices: Array) -> Array:
    return species.block(request, matrices, _amplitudes)


def _amplitudes(matrix: Array, outputs: list[Counts], inputs: list[Counts]) -> Array:
    perm = host.thewalrus().perm  # always on complex128: it overflows silently on integers
    columns = [np.repeat(np.arange(len(matrix)), counts) for counts in inputs]
    result = np.empty((len(outputs), len(inputs)), np.complex128)
    for out, counts in zip(result, track(outputs, "Permanents", len(outputs))):
        rows = np.repeat(matrix, counts, axis=0)
        out[:] = [perm(rows.take(sites, axis=1)) for sites in columns]
        out /= math.sqrt(factorials(counts))
    return result / [math.sqrt(factorials(counts)) for counts in inputs]
