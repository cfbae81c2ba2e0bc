"""Measuring the parts of an experiment: a Hong-Ou-Mandel dip, and the matrix of a chip.

Each is a fit with a good start.
"""
