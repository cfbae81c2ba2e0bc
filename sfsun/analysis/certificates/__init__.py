"""Sector weights with confidence intervals, whatever the photons' internal state.

A state is a positive matrix ρ with a block for each sector. Among the outcomes in the `record`, outcome s has the
probability tr(E_s ρ), where the E_s are the `effects`. Part of the events gives a rough state, from which a solver
makes `witnesses`: of a bound on a weight, or that no state fits. The other events judge them. So the rough state and
the solver decide how narrow an interval is, but never whether it holds.
"""
