"""The quantum state of the photons at the inputs, before any circuit.

In: occupations with a Gram matrix or density matrices, or Fock amplitudes.
Out: a `Light`, which is a mixture of `NumberState`s. Each of those has a definite number of photons, and gives the
algorithms what they need: J(σ), Fock amplitudes, or a density matrix on each irrep.
"""
