"""From counts back to the photons.

In: an `Experiment` and what a lab recorded. Out: the likeliest parameters of the model with their intervals (`fit`),
or intervals on the sector weights that assume no model of the photons (`certify`).
"""
