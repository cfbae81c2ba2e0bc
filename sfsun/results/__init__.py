"""Numbers as users hold them.

In: arrays of outcomes and probabilities, or a file of them.
Out: `Distribution`, `Decomposition` and `Scan`, which print as tables and save themselves.
"""
