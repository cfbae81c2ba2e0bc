"""Photons, distributions, sectors and sampling.

With H_k[i, j] = Σ conj(T[out, i]) T[out, j] over the outputs of detector k, and H(x) = loss + Σ x_k H_k, an outcome's
probability is a coefficient of G(x) = Σ_σ J(σ) Π_i H(x)[a_i, a_σ(i)]. Each `by_*` module is one route to it.
"""
