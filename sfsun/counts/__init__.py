"""Other people's results: what a laboratory, or another simulator, says came out.

In: a file or a Python object, and a `Request` with the user's options and the `Apparatus` that the data belong to.
Out: `Results`, distinct outcomes with their counts or probabilities, and notes on whatever was not used.

`sources.read` is the way in. Each format first becomes one grid of cells, with the help of `documents`. `cells` tells
what a cell holds, and what a column's name says. `table` finds the header, and `layouts` lists the ways to give each
column a role. `sweep` tries one of those on all rows, and `readings` takes the only one that remains, or asks.
"""
