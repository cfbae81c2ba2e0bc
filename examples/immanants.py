"""Which D-functions add up to an immanant? Those on the diagonal, among the states with one boson on each site."""

import numpy as np
import sympy
from scipy.stats import unitary_group

import sfsun

A = sympy.Matrix(3, 3, sympy.symbols("a:i"))
states = sfsun.Irrep(partition=(2, 1, 0)).states_with((1, 1, 1))
print("Sum of two D-functions:", sympy.expand(sum(sfsun.d_polynomial(state, state, A) for state in states)))
print("Immanant (2, 1):       ", sfsun.immanant(A, (2, 1)))

U = unitary_group.rvs(5, random_state=1)
for partition in [(5,), (4, 1), (3, 2), (3, 1, 1), (2, 2, 1), (2, 1, 1, 1), (1, 1, 1, 1, 1)]:
    states = sfsun.Irrep(partition=partition, n=5).states_with((1,) * 5)
    trace, immanant = np.trace(sfsun.d_block(states, states, U)), sfsun.immanant(U, partition)
    print(f"{partition!s:16} {len(states)} D-functions sum to {trace: .6f}; agrees: {abs(trace - immanant) < 1e-13}")
