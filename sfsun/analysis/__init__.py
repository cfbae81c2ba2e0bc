"""From measured counts back to the experiment: `validate`, `fit` and `certify`.

All three `read` the results in one way, and test them with `goodness`. `recording` finds how the counts were selected.
To vary an experiment, its `parameters` make a `model`, whose `likelihood` the `optimiser` maximises. Where only
the `overlaps` of the photons vary, a few models give all others.
"""
