"""The paper's Algorithms 1 and 2, and Fock states with internal labels, to and from the canonical basis.

A canonical state or an irrep enters, and exact polynomials in creation operators leave (`realization`, `canonical`).
`schur_transform` goes the other way, from Fock amplitudes to canonical components. Users hold either as a `BosonState`.
"""
