"""Why does the dip of two photon pairs rise again at its centre?

Sector (2,2) fades as the pairs come to overlap and sector (4) grows, so their sum is least near visibility 2/3.
"""

import numpy as np

import sfsun

splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)


def pairs(delay):
    return sfsun.Photons((2, 2), delays=[0, delay], bandwidth=1)  # one delay for each input


scan = sfsun.Experiment(splitter, pairs(0)).scan(np.linspace(-3, 3, 401), photons=pairs, outcomes=[(2, 2)])
deepest = scan.values[scan.probabilities.argmin()]
print(f"P(2,2) is least, {scan.probabilities.min():.4f}, near visibility {np.exp(-(deepest**2)):.2f}")

sfsun.plots.scan(scan, xlabel="delay between the pairs × bandwidth").savefig("four_photon_dip.png", dpi=120)
