"""Does Strawberry Fields apply the unitary that it was given? With mesh="triangular" it does not."""

import numpy as np

import sfsun
from sfsun.plugin import sf

fourier = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)

for mesh in ("rectangular", "triangular"):
    program = sf.Program(3)
    with program.context as q:
        sf.ops.Fock(1) | q[1]
        sf.ops.Interferometer(fourier, mesh=mesh) | q
    print(sfsun.check_program(program))

state = sf.Engine("fock", backend_options={"cutoff_dim": 2}).run(program).state
print(sfsun.validate(sfsun.Experiment(program), state))
