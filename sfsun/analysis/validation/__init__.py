"""Verdicts on other people's numbers.

In: an `Experiment` and results of a laboratory or another simulator; or a program for Strawberry Fields to run.
Out: a `Validation` or a `HostCheck`, which says whether they agree with us, and if not, why.

`validate` reads the results and hands them to `probabilities` or to `counts`. Both try the usual `slips`, and then the
`imperfections`, which have a size to be fitted. Two steps serve `inference` too: `recording` finds how counts were
selected, and `goodness` gives their p-value, from `statistics`.
"""
