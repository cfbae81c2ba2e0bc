"""The quantum state of the photons at the inputs, before any circuit.

In: occupations with a Gram matrix or density matrices, Fock amplitudes, or the spectra of Gaussian sources.
Out: a `Light`, which is a mixture of `NumberState`s. Each of those has a definite number of photons, and gives the
algorithms what they need: J(σ), Fock amplitudes, or a density matrix on each irrep. Gaussian light gives its G(x).
"""
