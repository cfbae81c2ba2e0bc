"""D-functions: an irrep or some of its states enter with a matrix or a stack, and entries of D(U) leave.

`api` checks the arguments and makes a `Request`. `methods` chooses among the six methods, each a module with
`cost(request)` and `block(request, matrices)`, and `accuracy` has the entries that rounding swamped done again.
`cross_check` compares the methods. `symbolic` gives polynomials, and `immanants` the traces over one weight.
`inversion` leads from D back to U.
"""
