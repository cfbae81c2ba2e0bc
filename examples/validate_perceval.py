"""Is this result from Perceval right, and would we have noticed if it were not? Needs perceval-quandela."""

import math

import numpy as np
import perceval as pcvl
from scipy.stats import unitary_group

import sfsun

# A heralded CNOT with quantum-dot photons and click detectors goes in whole.
noise = pcvl.NoiseModel(brightness=0.4, g2=0.02, indistinguishability=0.93, transmittance=0.5)
gate = pcvl.Processor("SLOS", pcvl.catalog["heralded cnot"].build_experiment(), noise=noise)
for mode in range(gate.circuit_size):
    gate.add(mode, pcvl.Detector.threshold())
gate.with_input(pcvl.LogicalState([1, 0]))
print(sfsun.validate(sfsun.Experiment(gate), gate.probs(precision=0)).diagnosis)

# Now the usual convention errors, each planted in a smaller experiment.
U, occupations, visibility = unitary_group.rvs(4, random_state=3), [1, 1, 1, 0], 0.8


def processor(matrix=U, indistinguishability=visibility):
    noise = pcvl.NoiseModel(indistinguishability=indistinguishability)
    made = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(matrix)), noise=noise)
    made.with_input(pcvl.BasicState(occupations))
    return made


def perceval(**changes):
    return processor(**changes).probs(precision=0)["results"]


experiment = sfsun.Experiment(processor())
right = {tuple(outcome): p for outcome, p in perceval().items()}
# A conjugation only shows with a complex Gram matrix, which Perceval does not take; so that error is planted in ours.
gram = np.array([[1, 0.6j, 0.5], [-0.6j, 1, 0.4], [0.5, 0.4, 1]])
twisted, conjugated = (sfsun.Experiment(U, sfsun.Photons(occupations, gram=S)) for S in (gram, gram.conj()))
planted = [
    ("transposed", experiment, perceval(matrix=U.T)),
    ("conjugated", twisted, conjugated.distribution()),
    ("reversed", experiment, {outcome[::-1]: p for outcome, p in right.items()}),
    ("visibility", experiment, perceval(indistinguishability=visibility**0.5)),
    ("visibility", experiment, perceval(indistinguishability=visibility**2)),
    ("identical", experiment, perceval(indistinguishability=1)),
    ("distinguishable", experiment, perceval(indistinguishability=1e-14)),
    ("factorials", experiment, {o: p * math.prod(map(math.factorial, o)) for o, p in right.items()}),
    ("cutoff", experiment, {outcome: p for outcome, p in right.items() if max(outcome) < 3}),
    ("sum", experiment, {outcome: 1.014 * p for outcome, p in right.items()}),
]
for error, model, results in planted:
    report = sfsun.validate(model, results)
    print(f"\nPlanted {error}, found {' and '.join(report.slips)}.\n{report.diagnosis}")

counts = sfsun.Experiment(U, sfsun.Photons(occupations)).sample(5000, seed=1)
sfsun.plots.validation(sfsun.validate(experiment, counts)).savefig("validate_perceval.png", dpi=120)
