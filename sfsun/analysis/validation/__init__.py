"""Verdicts on other people's numbers: whether they agree with ours, and if not, why.

`validate` hands the results to `probabilities` or to `counts`. Counts are compared with a list of all outcomes
(`comparison`), or with samples where the outcomes are too many (`sampled`). If they disagree, the `hypotheses` are
tried in turn. `program_check` runs a program on Strawberry Fields' own backend and compares that.
"""
