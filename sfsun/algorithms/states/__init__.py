"""The quantum state that a circuit leaves, where counts are not enough.

In: a circuit with its light, and the results of its measurements. Out: kets and density matrices.

`circuit_state` gives Fock states of identical photons. For all light, `output_state` asks `remainder`, which checks the
size (`estimate`) and the accuracy of a `contraction` of the `sources` with the `heralds` into one of the `registers`.
"""
