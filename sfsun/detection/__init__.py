"""Detectors, and the polynomials that count photons.

In: a transfer matrix, and what each detector sees and keeps (`Detectors`).
Out: the matrix H(x), with one variable for each detector (`CountingMatrix`); the monomials in those variables
(`MonomialLattice`); and the rows of counts that the monomials stand for (`OutcomeTable`). Dark counts and
pixels act on those counts afterwards (`Response`). A `Rule` post-selects by sums of counts.
"""
