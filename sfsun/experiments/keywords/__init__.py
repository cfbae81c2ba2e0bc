"""The keywords of `Photons` and `Experiment`, a file for each subject.

In: values as users give them. Out: checked light and detectors, or an error that names the keyword.
"""
