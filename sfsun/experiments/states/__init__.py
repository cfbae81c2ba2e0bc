"""The quantum state that a circuit leaves, where counts are not enough.

In: a circuit with its light, and the results of its measurements. Out: kets and density matrices.
"""
