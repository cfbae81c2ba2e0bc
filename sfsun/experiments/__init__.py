"""What users hold: `Photons` and `Experiment`.

In: whatever a user gives as a circuit, as photons and as detectors.
Out: a `Blueprint`, which is the same in checked form and can be varied; and its `Setup`, which gives the numbers.
"""
