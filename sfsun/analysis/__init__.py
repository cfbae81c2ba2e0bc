"""From measured counts back to the experiment: `validate`, `fit` and `certify`.

All three `read` the results in one way, and test them with `goodness`. `recording` finds how the counts were selected.
To vary an experiment, its `parameters` make a `model`, whose `likelihood` the `optimiser` maximises. Where only
one `overlap` of the photons varies, a few models give all others. `calibration` measures dips and chips.
"""
