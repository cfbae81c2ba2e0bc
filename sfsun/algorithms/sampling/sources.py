"""The sources' cases as tables, with the loss that commutes: each photon of a case survives it by itself."""

import math
from typing import NamedTuple

import numpy as np

from sfsun.algorithms.sampling.arrivals import running_sums
from sfsun.algorithms.sampling.cases import Case, InputEmitters
from sfsun.algorithms.sampling.clifford import UNMEASURED
from sfsun.algorithms.sampling.packets import ALONE
from sfsun.core.arguments import Array


class Sources(NamedTuple):
    inputs: Array  # of each source
    cases: Array  # [s] to [s + 1]: the cases of source s
    chances: Array  # [survivors, case]: running sums over each source's cases, given that so many photons survive
    photons: Array  # [c] to [c + 1]: the photons of case c
    packets: Array  # of each photon, or ALONE
    measured: Array  # of each photon: the state that it was found in, or UNMEASURED
    group_of: Array  # each packet


def tabulate(
    sources: list[InputEmitters], cases: list[dict[Case, float]], survival: Array, group_of: Array
) -> tuple[Sources, Array]:
    """The tables, and the logarithm of the chance of each [source, number of survivors]."""
    every = [case for listed in cases for case in listed]
    sizes = np.array(list(map(len, every)))
    inputs = np.array([source.mode for source in sources], np.int64)
    starts = np.cumsum([0, *map(len, cases)])

    survivors = np.arange(sizes.max() + 1)[:, None]
    log_joint = log_binomial(survivors, sizes, np.repeat(survival[inputs], np.diff(starts)))
    log_joint += [log_chance for listed in cases for log_chance in listed.values()]
    chances = np.hstack([running_sums(block) for block in np.split(log_joint, starts[1:-1], axis=1)])

    packets, measured = np.array([photon for case in every for photon in case], np.int64).reshape(-1, 2).T.copy()
    photons = np.cumsum([0, *sizes])
    tables = Sources(inputs, starts, chances, photons, packets, measured, group_of.astype(np.int64))
    return tables, np.logaddexp.reduceat(log_joint, starts[:-1], axis=1).T


def group_sizes(sources: Sources) -> Array:
    """The most columns that each group's permanents can have."""
    sizes = np.zeros(sources.group_of.max(initial=ALONE) + 1, int)
    for source in range(len(sources.inputs)):
        for group, (measured, others) in _members(sources, source).items():
            sizes[group] += (measured + others).max()
    return sizes


def mean_powers(sources: Sources) -> Array:
    """[source, survivors, group]: the mean of 2^(the columns that the source adds to the group's permanents).

    The number of those is taken as binomial. It is truly hypergeometric, which is narrower and has the lower mean.
    """
    means = np.ones((len(sources.inputs), len(sources.chances), sources.group_of.max(initial=ALONE) + 1))
    survivors = np.arange(len(sources.chances))[:, None]
    for source in range(len(sources.inputs)):
        start, stop = sources.cases[source : source + 2]
        chances, sizes = np.diff(sources.chances[:, start:stop], prepend=0), np.diff(sources.photons[start : stop + 1])
        for group, (measured, others) in _members(sources, source).items():
            powers = 2**measured * (1 + others / sizes.clip(1)) ** np.minimum(survivors, sizes)
            means[source, 1:, group] = (chances * powers).sum(axis=1)[1:]
    return means


def log_binomial(k: Array, n: Array, p: Array) -> Array:
    """The logarithm of C(n, k) p^k (1 − p)^(n − k)."""
    log_factorials = np.array([math.lgamma(m + 1) for m in range(max(k.max(), n.max()) + 1)])
    rest = (n - k).clip(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        powers = np.where(k > 0, k * np.log(p), 0) + np.where(rest > 0, rest * np.log1p(-p), 0)
    return np.where(k <= n, log_factorials[n] - log_factorials[k] - log_factorials[rest] + powers, -np.inf)


def _members(sources: Sources, source: int) -> dict[int, tuple[Array, Array]]:
    """For each group that the source feeds: how many measured photons and how many others it gets in each case."""
    edges = sources.photons[sources.cases[source] : sources.cases[source + 1] + 1]
    case_of = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    packets, is_measured = sources.packets[edges[0] : edges[-1]], sources.measured[edges[0] : edges[-1]] != UNMEASURED
    groups = np.where(packets == ALONE, ALONE, sources.group_of[packets])
    return {
        group: (
            np.bincount(case_of, (groups == group) & is_measured, len(edges) - 1),
            np.bincount(case_of, (groups == group) & ~is_measured, len(edges) - 1),
        )
        for group in set(groups.tolist()) - {ALONE}
    }
