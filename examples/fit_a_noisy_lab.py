"""Perceval plays a lab with a noisy source. What is wrong with the ideal model, and what fits? Needs Perceval."""

import numpy as np
import perceval as pcvl
from scipy.stats import unitary_group

import sfsun

chip = pcvl.Unitary(pcvl.Matrix(unitary_group.rvs(5, random_state=3)))
occupations, transmittance = [1, 1, 1, 0, 0], 0.4
hidden = {"visibility": 0.92, "g2": 0.03}

# The lab has click detectors, and keeps the events in which two or more of them fire.
noise = pcvl.NoiseModel(indistinguishability=hidden["visibility"], g2=hidden["g2"], transmittance=transmittance)
lab = pcvl.Processor("SLOS", chip, noise=noise)
for mode in range(chip.m):
    lab.add(mode, pcvl.Detector.threshold())
lab.with_input(pcvl.BasicState(occupations))
lab.min_detected_photons_filter(2)
outcomes, chances = zip(*sorted((tuple(outcome), p) for outcome, p in lab.probs(precision=0)["results"].items()))
counts = dict(zip(outcomes, np.random.default_rng(1).multinomial(200_000, chances)))

ideal = sfsun.Experiment(chip, sfsun.Photons(occupations), efficiency=transmittance, threshold=True)
print(sfsun.validate(ideal, counts).diagnosis, end="\n\n")

fit = sfsun.fit(ideal, counts, vary=["visibility", "g2", "efficiency"])
print(fit, end="\n\n")
recovered = [name for name, value in hidden.items() if fit.intervals[name][0] <= value <= fit.intervals[name][1]]
print(f"Recovered within their intervals: {' and '.join(recovered)}.")
sfsun.plots.fit_result(fit).savefig("fit_a_noisy_lab.png", dpi=120)
