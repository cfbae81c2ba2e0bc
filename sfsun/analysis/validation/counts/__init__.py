"""The verdict on counts and samples.

In: an `Experiment` and `Results`. Out: a `Validation`, from `verdict.compare`.

A `Comparison` puts any model beside the events. It is `listed` where the outcomes are few, and otherwise `sampled`,
with `scores` for each event. Through it, `rivals` finds what the events rule out, `diagnosis` and `causes` why they
disagree, and `overlap` how alike the photons are.
"""
