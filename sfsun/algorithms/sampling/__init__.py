"""Exact samples, in which only the photons that survive and interfere cost a permanent.

`shots` is the way in. It gives rows of counts, in chunks that do not depend on the threads or workers that draw them.

Before the first shot, `sampler` makes tables: `packets` finds which photons can interfere, and `sources` what each
source can deliver. For each shot, `events` draws from these tables, and `clifford` sends each group of photons through
the circuit and onto the detectors. Gaussian light goes through `chain` instead, one detector after the other.
"""
