"""What the tests of `fit` share."""

import itertools

import numpy as np


def counts(model, events, seed=0):
    """Drawn from an experiment, or from a mapping of probabilities."""
    chances = dict(model.distribution() if hasattr(model, "distribution") else model)
    weights = np.array(list(chances.values())).clip(0)
    drawn = np.random.default_rng(seed).multinomial(events, weights / weights.sum())
    return {outcome: int(count) for outcome, count in zip(chances, drawn) if count}


def exact_counts(model, events):
    """Without noise, so that the truth is the best fit."""
    chances = dict(model.distribution() if hasattr(model, "distribution") else model)
    total = sum(chances.values())
    return {outcome: count for outcome, p in chances.items() if (count := round(events * p / total))}


def covers(fit, name, truth):
    low, high = fit.intervals[name]
    return (low - 1e-12 <= np.asarray(truth)) & (np.asarray(truth) <= high + 1e-12)


def triad_phases(gram):
    triads = itertools.combinations(range(len(gram)), 3)
    return np.angle([gram[i, j] * gram[j, k] * gram[k, i] for i, j, k in triads])
