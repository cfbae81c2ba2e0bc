"""D-functions from SF's `Interferometer` on its Fock backend, one species at a time.

SF's faults are kept out of reach: the cutoff holds every boson, the state stays pure, and the rectangular mesh
has neither Mach-Zehnder gates nor a gate whose second mode is 0. A matrix that is not unitary is run as
unitary · diagonal · unitary.
"""

import numpy as np

from sfsun.bosons.state import BosonState
from sfsun.core import external
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SizeError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.dfunctions import boson_states, species
from sfsun.dfunctions.request import Request, are_unitary

_MAX_BOSONS = 30  # SF's beamsplitter is off by 3e-13 here, and by 6e-12 at 40 bosons
_UNDERFLOW = 1e-290  # beside a norm of 1
_HUGE = 1e200  # past any limit, and within a float

# Measured: a multiply-add in one of the mesh's n² gates, and SF's work on each gate in those units.
_STEPS_PER_SECOND = 1e8
_STEPS_PER_GATE = 20_000


def cost(request: Request) -> Cost:
    n, most = len(request.top), request.top[0]
    if most > _MAX_BOSONS:
        raise SizeError(f"SF's beamsplitter loses digits above {_MAX_BOSONS} bosons of one species")
    inputs = boson_states.sizes(request, request.columns).per_species
    steps = 0.0
    for bosons, runs in zip(request.top, inputs):
        ket = min((bosons + 1) ** n, _HUGE)
        steps += runs * n * n * (ket * (bosons + 1) + _STEPS_PER_GATE)
    numbers = (most + 1) ** n + (most + 1) ** 4  # of a ket, and of a beamsplitter
    return species.cost(request) + Cost.of(request.count * steps, _STEPS_PER_SECOND, 100 * numbers)


def block(request: Request, matrices: Array) -> Array:
    return species.block(request, matrices, _amplitudes)


def _amplitudes(matrix: Array, outputs: list[Counts], inputs: list[Counts]) -> Array:
    cutoff, places = sum(inputs[0]) + 1, tuple(np.transpose(outputs))
    left, values, right = np.linalg.svd(matrix)
    largest = values[0] or 1.0
    columns = []
    for counts in track(inputs, "Fock backend", len(inputs)):
        if are_unitary(matrix):
            columns.append(_run(BosonState({counts: 1}), matrix, cutoff)[places])
            continue
        ket = _run(BosonState({counts: 1}), right, cutoff)
        for mode, value in enumerate(values / largest):
            ket = ket * (value ** np.arange(cutoff)).reshape(-1, *[1] * (len(values) - 1 - mode))
        if (size := np.abs(ket).max()) > _UNDERFLOW:  # Strawberry Fields takes normalised kets only
            norm = np.linalg.norm(ket / size) * size
            ket = norm * largest ** (cutoff - 1) * _run(BosonState.from_ket(ket / norm), left, cutoff)
        else:
            ket = np.zeros_like(ket)
        columns.append(ket[places])
    return np.transpose(columns)


def _run(state: BosonState, unitary: Array, cutoff: int) -> Array:
    engine = external.strawberryfields().Engine("fock", backend_options={"cutoff_dim": cutoff})
    with external.quietly():
        return engine.run(state.program(unitary, cutoff=cutoff)).state.ket()
