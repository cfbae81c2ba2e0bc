"""What users hold: `Photons` and `Experiment`.

In: whatever a user gives as a circuit, as photons and as detectors.
Out: a `Setup`, which is the same in checked form and asks the routes and samplers for numbers. The backend, the
validation and the command line work on a `Setup` too; `experiment._setup` hands it to them.
"""
