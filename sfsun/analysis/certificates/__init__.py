"""Sector weights with confidence intervals, whatever the photons' internal state.

In: an `Experiment` with one photon in each input, and counts. Out: a `Certificate`.

A state is a positive matrix ρ with a block for each sector (`blocks`), and outcome s has the chance tr(E_s ρ)
(`effects`), among those that were recorded (`record`). Part of the events gives a rough state (`estimate`), from which
`solver` makes witnesses: of a bound on a weight (`bounds`), or that no state fits (`misfit`). The other events judge
them (`evidence`). So the estimate and the solver decide how narrow an interval is, but never whether it holds.
"""
