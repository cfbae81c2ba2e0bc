"""The sectors nearest the symmetric one, from small blocks of D-functions in place of N! permutations.

`by_minors` is the route. `minors` finds the permanents that the blocks are made of, `blocks` puts them together, and
`projection` cuts out each sector.
"""
