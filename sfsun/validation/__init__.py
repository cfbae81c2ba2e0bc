"""Verdicts on other people's numbers.

In: an `Experiment` and results of a laboratory or another simulator; or a program for Strawberry Fields to run.
Out: a `Validation` or a `HostCheck`, which says whether they agree with us, and if not, why.

`validate` reads the results and hands them to `probabilities` or to `counts`. Both try the usual `slips`. Counts are
put on common cells with the model (`views`), tested (`goodness`) and fitted (`overlap`).
"""
