"""What a fit varies.

In: the names of `vary`, and the experiments that give their starting values, both checked by `choice`.
Out: a `Space` of coordinates, with the keyword values that they stand for and the quantities that get intervals.
"""
