"""Do identical photons always bunch the most?

No. In the counterexample of Seron, Novo and Cerf (arXiv:2203.01306), seven polarised photons leave in two modes more
often than identical ones. The sectors show where the excess is.
"""

import numpy as np

import sfsun

M = np.array([[np.sqrt(2), 0, *[1] * 5], [0, np.sqrt(2), *np.exp(2j * np.pi * np.arange(5) / 5)]]) / np.sqrt(2)
two_outputs = np.sqrt(2 / 7) * M  # the other five rows of the unitary do not matter

identical, polarised = (
    sfsun.Experiment(two_outputs, sfsun.Photons((1,) * 7, gram=gram), detectors=[(0, 1)])
    for gram in (None, M.T @ M.conj())
)
print(f"identical {identical.probability([7]):.11f}, polarised {polarised.probability([7]):.11f}")
for sector, probability in polarised.sectors([7]).items():
    if probability > 1e-15:
        print(f"  sector {sector}: {probability:.11f}")
