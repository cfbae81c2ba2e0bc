"""D-functions from SF's `Interferometer` on its Fock backend, one species at a time.

The host's faults are kept out of reach: the cutoff holds every boson, the state stays pure, and the rectangular mesh
has neither Mach-Zehnder gates nor a gate whose second mode is 0. A matrix that is not unitary is run as
unitary · diagonal · unitary.
"""

import numpy as np

from sfsun import host
from sfsun.arguments import Array, Counts
from sfsun.bosons.state import BosonState
from sfsun.circuits.physical import EXACT, unitarity_error
from sfsun.dfunctions import boson_states, species
from sfsun.dfunctions.request import Request
from sfsun.errors import SizeError
from sfsun.limits import Cost
from sfsun.progress import track

_MAX_BOSONS = 30  # the host's beamsplitter is off by 3e-13 here, and by 6e-12 at 40 bosons


def cost(request: Request) -> Cost:
    n, most = len(request.top), request.top[0]
    if most > _MAX_BOSONS:
        raise SizeError(f"SF's beamsplitter loses digits above {_MAX_BOSONS} bosons of one species")
    runs = zip(request.top, boson_states.species_sizes(request, request.columns))
    steps = sum(count * n * n * ((bosons + 1) ** (n + 1) + 20_000) for bosons, count in runs)
    return species.cost(request) + Cost.of(request.count * steps, 1e8, 100 * ((most + 1) ** n + (most + 1) ** 4))


def block(request: Request, matrices: Array) -> Array:
    return species.block(request, matrices, _amplitudes)


def _amplitudes(matrix: Array, outputs: list[Counts], inputs: list[Counts]) -> Array:
    cutoff, places = sum(inputs[0]) + 1, tuple(np.transpose(outputs))
    left, values, right = np.linalg.svd(matrix)
    columns = []
    for counts in track(inputs, "Fock backend", len(inputs)):
        if unitarity_error(matrix) < EXACT:
            columns.append(_run(BosonState({counts: 1}), matrix, cutoff)[places])
            continue
        ket = _run(BosonState({counts: 1}), right, cutoff)
        for mode, value in enumerate(values):
            ket = ket * (value ** np.arange(cutoff)).reshape(-1, *[1] * (len(values) - 1 - mode))
        if scale := np.abs(ket).max():
            norm = np.linalg.norm(ket / scale) * scale
            ket = norm * _run(BosonState.from_ket(ket / norm), left, cutoff)
        columns.append(ket[places])
    return np.transpose(columns)


def _run(state: BosonState, unitary: Array, cutoff: int) -> Array:
    engine = host.strawberryfields().Engine("fock", backend_options={"cutoff_dim": cutoff})
    with host.quietly():
        return engine.run(state.program(unitary, cutoff=cutoff)).state.ket()
