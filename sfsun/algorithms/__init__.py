"""The ways from light and detectors to probabilities.

In: an `InputLight` and a `CountingMatrix` H(x).
Out: the probability of each outcome, whole or by sector. With a_i the input of photon i, those are the coefficients of

    G(x) = Σ_σ J(σ) Π_i H(x)[a_i, a_σ(i)].

Each `by_*` file is one `Route` to them. `choice` takes the cheapest, and `accuracy` sees that its digits hold.
"""
