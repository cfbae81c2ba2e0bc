"""Detectors, and the polynomials that count photons.

`Detectors` say what each detector sees, and which events are kept. For some numbers of photons they give an
`OutcomeSpace`: the monomials in one variable for each detector (`MonomialLattice`), and the rows of counts that those
stand for (`OutcomeTable`). A transfer matrix then gives H(x) in these variables (`CountingMatrix`). Dark counts and
multiplexed detectors act on the counts afterwards (`Response`).
"""
