"""Other people's results: what a laboratory, or another simulator, says came out.

In: a file or a Python object, and a `Request` with the user's options and the `Apparatus` that the data belong to.
Out: `Results`, distinct outcomes with their counts or probabilities, and notes on whatever was not used.

`sources.read` is the way in. Each format first becomes `Rows` of numbers (`lines`, `printed`, `documents`, `tables`,
with `header` for the names of columns). Then `readings` finds the one meaning that fits them, or asks.
"""
