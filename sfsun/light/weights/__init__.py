"""The share of each sector in a state with one photon in each input.

In: the photons' internal states. Out: {partition: weight}. Each file is one formula.
"""
