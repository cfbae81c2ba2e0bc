"""Maximum likelihood for the keywords of an experiment.

In: experiments, their counts, and the names to vary, which become `unknowns`. Each of the `runs` turns their values
into expected counts. `search` finds the maxima of the `likelihood`, `blind` says what no counts could determine, and
`intervals` follows the likelihood outwards for the rest.
Out: the `Fit` of `report`.
"""
