"""What do three photons in a tritter show as two of them are delayed, and which sectors make that landscape?

Three valleys cross, one for each pair that overlaps. Where all three photons meet, the symmetric sector raises a peak.
"""

import matplotlib.pyplot as plt
import numpy as np

import sfsun

tritter = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)


def delayed(first, last):
    return sfsun.Photons((1, 1, 1), delays=[first, 0, last], bandwidth=1)


delays = np.linspace(-4, 4, 41)
landscape = sfsun.Experiment(tritter, delayed(0, 0)).landscape(delays, delays, photons=delayed, outcomes=[(1, 1, 1)])
print(landscape)

figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
labels = {"xlabel": "delay of photon 0 × bandwidth", "ylabel": "delay of photon 2 × bandwidth"}
for ax, sector in zip(axes, [None, (3,), (1, 1, 1)]):  # the mixed sector never gives this outcome
    sfsun.plots.landscape(landscape, sector=sector, ax=ax, **labels)
figure.savefig("two_delay_landscape.png", dpi=120)
