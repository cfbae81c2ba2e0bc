"""Labels, Gelfand-Tsetlin patterns, generators and characters, of U(n) and of the symmetric group.

A partition or Dynkin labels enter. What leaves depends on those alone: an `Irrep` and its states, the generators'
matrices and Clebsch-Gordan coefficients. But `schur` and `balls` take matrices, for their characters and determinants,
`operators` takes a matrix on an irrep, and `symmetric` takes functions on permutations, for their Fourier transform.
"""
