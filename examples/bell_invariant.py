"""Can passive optics turn two single photons into a Bell state?

No. An interferometer turns a density matrix ρ into D ρ D†, which keeps the norm of each of its parts by irrep. Those
of |1,1,0,0⟩ and of the dual-rail Bell state differ. Equal norms would have proved nothing.
"""

import numpy as np
from scipy.stats import unitary_group

import sfsun

irrep = sfsun.Irrep(partition=(2,), n=4)


def ket(*terms):
    """An even superposition of Fock states, as a vector on the irrep."""
    return np.array([state.occupations in terms for state in irrep.states]) / np.sqrt(len(terms))


def invariants(vector):
    parts = irrep.operator_components(np.outer(vector, vector.conj()))
    return np.array([np.linalg.norm(part) ** 2 for part in parts.values()])


photons, bell = ket((1, 1, 0, 0)), ket((1, 0, 1, 0), (0, 1, 0, 1))
scrambled = sfsun.d_apply(irrep, unitary_group.rvs(4, random_state=1), photons)

print("squared norms of the parts", *(part.partition for part in sfsun.tensor_product(irrep, irrep.dual)))
for name, vector in {"|1,1,0,0⟩": photons, "behind a random circuit": scrambled, "Bell state": bell}.items():
    print(f"{name:26}", *(f"{value:13.4f}" for value in invariants(vector)))
print("The circuit keeps them:", np.allclose(invariants(photons), invariants(scrambled)))
print("No circuit gives the Bell state:", not np.allclose(invariants(photons), invariants(bell)))
