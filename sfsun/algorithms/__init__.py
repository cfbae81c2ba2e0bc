"""From light, a circuit and detectors to numbers: probabilities, samples, moments and output states.

A `Setup` holds the three, and is the way in. With a_i the input of photon i, probabilities are the coefficients of

    G(x) = Σ_σ J(σ) Π_i H(x)[a_i, a_σ(i)].

Each `by_*` file is one way to them, as an `Algorithm`. The `plan` of a job chooses among those, and `accuracy` sees
that the digits hold.
"""
