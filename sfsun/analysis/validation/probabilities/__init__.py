"""The verdict on another simulator's probabilities.

In: an `Experiment` and `Results`. Out: a `Validation`, from `verdict.compare`.

A `Listing` holds their numbers beside ours. `omissions` are the ways to be right as far as a list goes, and
`frequencies` are counts in disguise.
"""
