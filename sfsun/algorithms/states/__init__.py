"""The quantum state that a circuit leaves, where counts are not enough.

`fock_density` gives density matrices of identical photons. Any other light is written as independent `sources`, and a
`contraction` of those with the heralds fills one of the `registers`.
"""
