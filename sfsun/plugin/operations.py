"""The preparations that SF lacks. Their parameters are 2-D arrays, which SF can print and save."""

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core import arguments, host
from sfsun.core.host import HostObject
from sfsun.core.limits import MAX_PHOTONS
from sfsun.irreps.irrep import BasisState, as_state, require_polynomial
from sfsun.irreps.partitions import padded
from sfsun.light.internal_states import internal_state

Preparation: HostObject = host.strawberryfields().ops.Preparation


class Photon(Preparation):
    """Prepares `n` photons in one mode, each with the internal `state`: a vector or a density matrix.

    Shorter states are padded with zeros. Photons from `Fock` and `Ket` have the state [1, 0, …].
    """

    def __init__(self, state: ArrayLike, n: int = 1) -> None:
        super().__init__([np.atleast_2d(internal_state("state", state)), arguments.integer("n", n, 0, MAX_PHOTONS)])


class IrrepState(Preparation):
    """Prepares the boson realization of a canonical basis state of SU(n) on n modes."""

    def __init__(self, state: BasisState) -> None:
        require_polynomial(as_state("state", state).irrep, "boson state")
        self.ns = state.irrep.n
        super().__init__([np.array([padded(row, self.ns) for row in state.pattern]), np.array([state.irrep.chain])])
