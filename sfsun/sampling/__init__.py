"""Exact samples.

In: a transfer matrix, the light and the detectors, with a seed.
Out: rows of counts, in chunks that do not depend on the threads or workers that draw them.
"""
