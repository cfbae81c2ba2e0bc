"""Numbers as users hold them.

In: arrays of outcomes and probabilities, or a file of them.
Out: `Distribution`, `Decomposition`, `Scan`, `Landscape` and `Calibration`, which print as tables and become frames
and files.
"""
