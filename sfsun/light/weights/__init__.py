"""The share of each sector in the light that enters.

In: the photons' internal states. Out: {partition: weight}. Each file is one formula, or a step that several share.
"""
