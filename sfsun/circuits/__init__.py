"""Gates, SF programs and circuit files.

Whatever a user calls a circuit enters at `load`: a matrix, a matrix file, an `sf.Program`, a Blackbird or
XIR file (`blackbird`, `xir`, `expressions`) or a Perceval circuit. Programs and files become lists of `operations`.
What leaves is a `Circuit`: one transfer matrix T[out, in], with the preparations before it and the detections after
it. `physical` says whether a matrix is a possible circuit, and `angles` makes one from the parameters of SU(n).
`formulas` gives the matrix in symbols.
"""
