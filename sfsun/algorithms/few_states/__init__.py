"""Photons with few internal states, such as polarised ones: an outcome and all its sectors, without N!.

`by_labels` is the route. `amplitudes` finds the internal state in which the photons leave.
"""
