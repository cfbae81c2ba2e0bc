"""Maximum likelihood for the keywords of an experiment, from one run or several.

The names of `vary` become parameters. A `study` finds the maxima and judges the best, `intervals` follows the
likelihood outwards from there, and `report` holds what users get.
"""
