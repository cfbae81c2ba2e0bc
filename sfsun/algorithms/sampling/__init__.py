"""Exact samples, in which only the photons that survive and interfere cost a permanent.

In: a transfer matrix, the emitters and the detectors, with a seed.
Out: rows of counts, in chunks that do not depend on the threads or workers that draw them.

Once for a setup, `sampler` makes tables: `packets` finds which photons can interfere, `loss` which loss can come first,
`cases` and `sources` what each source can hold, and `arrivals` how many photons it delivers to an event that is kept.
For each shot, `events` draws from these, `clifford` and `minors` send each group through the circuit, and `tally`
plays the detectors.
"""
