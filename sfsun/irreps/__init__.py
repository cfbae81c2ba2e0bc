"""Labels, Gelfand-Tsetlin patterns, generators and characters, of U(n) and of the symmetric group.

A partition or Dynkin labels enter. What leaves depends on those alone: an `Irrep` and its states, the generators'
matrices and Clebsch-Gordan coefficients. Only `schur` and `inverses` take matrices, for their characters and
determinants, and `symmetric` functions on permutations, for their Fourier transform. `precision` holds the promised
accuracy and the ball arithmetic behind it.
"""
