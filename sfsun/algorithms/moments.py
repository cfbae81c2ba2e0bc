"""Chooses the way to the moments of a setup's counts: a formula, a list for each pair of detectors, or one for all."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sfsun.algorithms import moment_formulas
from sfsun.algorithms.moment_formulas import Beams
from sfsun.algorithms.setup import Setup
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import loss_form
from sfsun.detection.detectors import Detectors, Rule
from sfsun.light.emitters import Emitters

_LIST_SECONDS = 2e-3  # the Python around one short list
_QUICK = 0.05  # seconds; a formula this quick is not worth the estimate of a list
_BATCH_ENTRIES = 1 << 20  # counts that become floats at a time


def mean_counts(setup: Setup) -> Array:
    setup = _without_loss(setup)
    detectors, dark = setup.detectors.without_added_dark()
    if (emitters := _plainly_counted(setup)) is not None:
        return moment_formulas.means(emitters, setup.matrix[:, setup.light.inputs], detectors.groups) + dark
    setup = setup.with_detectors(detectors)
    if setup.light.gaussian is not None and _are_plain(detectors):
        return _of_gaussian(setup, order=1)[0] + dark
    if (means := _means_of_clicks(setup)) is not None:
        return means + dark
    return _from_lists(setup, order=1)[0] + dark


def covariance(setup: Setup) -> Array:
    setup = _without_loss(setup)
    detectors, dark = setup.detectors.without_added_dark()
    emitters, setup = _plainly_counted(setup), setup.with_detectors(detectors)
    if setup.light.gaussian is not None and _are_plain(detectors):
        return _of_gaussian(setup, order=2)[1] + np.diag(dark)
    if emitters is not None:
        cost = moment_formulas.exchange_cost(emitters)
        if cost.fits and (cost.seconds < _QUICK or _is_better(cost, _lists(setup, order=2)[0])):
            return moment_formulas.covariance(
                emitters, setup.matrix[:, setup.light.inputs], detectors.groups
            ) + np.diag(dark)
    return _from_lists(setup, order=2)[1] + np.diag(dark)


def product_moments(setup: Setup) -> tuple[float, float]:
    """The mean and the variance of the product of all the counts."""
    groups = setup.detectors.groups
    if setup.detectors.shown == 1:
        return float(mean_counts(setup)[0]), float(covariance(setup)[0, 0])

    emitters = _plainly_counted(setup)
    is_pair = list(map(len, groups)) == [1, 1] and not any(setup.detectors.dark)
    beams = Beams.of(emitters) if is_pair and emitters is not None else None
    if beams is not None and _is_better(moment_formulas.factorial_moment_cost(beams), setup.listing_cost()):
        (a,), (b,) = groups
        matrix = setup.matrix[:, setup.light.inputs]
        # n² = n (n − 1) + n, for each of the two counts
        mean, *higher = (
            moment_formulas.factorial_moment(beams, matrix[[a, b, *more]]) for more in ([], [a], [b], [a, b])
        )
        return mean, max(mean + sum(higher) - mean**2, 0.0)

    listed = setup.distribution()
    products = listed.outcomes.prod(axis=1, dtype=float)
    mean = float(listed.probabilities @ products)
    return mean, float(listed.probabilities @ (products - mean) ** 2)


def _without_loss(setup: Setup) -> Setup:
    """Counting all N photons undoes any loss that commutes with the circuit, and then nothing is left to select."""
    detectors, emitters = setup.detectors, setup.light.emitters
    if emitters is None or detectors.postselect != emitters.photons or emitters.has_second_photons:
        return setup
    unselected = replace(detectors, postselect=None)
    if _plainly_counted(setup.with_detectors(unselected)) is None or any(detectors.dark):
        return setup
    watched, inputs = np.concatenate(detectors.groups), setup.light.inputs
    rows = setup.matrix[np.ix_(watched, inputs)]
    norms = np.linalg.norm(rows, axis=0)
    if not (norms.all() and emitters.probabilities[:, 1].all()) or loss_form(rows / norms) is not None:
        return setup
    circuit = np.zeros(setup.matrix.shape, np.complex128)
    circuit[np.ix_(watched, inputs)] = rows / norms
    return Setup(circuit, Emitters.perfect(emitters.occupations, emitters.nominal), unselected)


def _are_plain(detectors: Detectors) -> bool:
    """Whether the formulas hold: every detector counts, and every event is kept."""
    return not (detectors.conditioned or any(map(detectors.saturation, range(detectors.shown))))


def _plainly_counted(setup: Setup) -> Emitters | None:
    return setup.light.emitters if _are_plain(setup.detectors) else None


def _of_gaussian(setup: Setup, order: int) -> tuple[Array, Array]:
    from sfsun.algorithms.gaussian_moments import moments

    assert setup.light.gaussian is not None
    matrix = setup.matrix[:, setup.light.inputs]
    return moments(setup.light.gaussian, [matrix[list(group)] for group in setup.detectors.groups], order)


def _means_of_clicks(setup: Setup) -> Array | None:
    """Each pixel is a click detector with its share of the light and of the dark counts. None if lists serve better."""
    detectors, emitters = setup.detectors, setup.light.emitters
    clicking = [k for k in range(detectors.shown) if detectors.saturation(k)]
    are_plain = all(len(detectors.groups[k]) == 1 and detectors.ceilings[k] is None for k in clicking)
    if detectors.conditioned or not are_plain or emitters is None:
        return None
    if (beams := moment_formulas.of_one_overlap(emitters)) is None:
        return None
    lists = _lists(setup, order=1)[0]
    if (lists.fits and lists.seconds < _QUICK) or not _is_better(
        moment_formulas.clicks_cost(beams, len(clicking)), lists
    ):
        return None
    matrix, pixels = setup.matrix[:, setup.light.inputs], np.array([detectors.saturation(k) for k in clicking])
    rows = matrix[[detectors.groups[k][0] for k in clicking]]
    lit = moment_formulas.click_probabilities(beams, np.abs(rows) ** 2 / pixels[:, None])
    by_dark = -np.expm1(-np.array(detectors.dark)[clicking] / pixels)
    means = moment_formulas.means(emitters, matrix, detectors.groups)
    means[clicking] = pixels * (lit + (1 - lit) * by_dark)
    return means


def _is_better(cost: Cost, other: Cost) -> bool:
    return cost.fits and (cost.seconds < other.seconds or not other.fits)


def _from_lists(setup: Setup, order: int) -> tuple[Array, Array]:
    """The means, and the covariances if `order` is 2. A heralding detector always shows the same."""
    detectors = setup.detectors
    cost, selections = _lists(setup, order)
    cost.require(
        f"The {'means' if order == 1 else 'covariance'} of these counts",
        "Photon-number-resolving detectors without herald or postselect take polynomial time; for others, average "
        "over sample().",
    )
    means = np.array([count or 0 for count in detectors.heralds[: detectors.shown]], float)
    covariances = np.zeros((detectors.shown, detectors.shown))
    for chosen in track(selections, "Moments", len(selections)):
        listed = setup.with_detectors(_marginal(detectors, chosen)).distribution()
        counts = listed._outcomes.counts[:, : len(chosen)]
        means[list(chosen)], covariances[np.ix_(chosen, chosen)] = _weighted(counts, listed.probabilities, order)
    return means, covariances


def _lists(setup: Setup, order: int) -> tuple[Cost, list[Counts]]:
    """The cheaper of one list for all detectors and one for each `order` of the free ones, and their detectors."""
    detectors = setup.detectors
    whole, every = setup.listing_cost(), [tuple(range(detectors.shown))]
    free = [k for k in range(detectors.shown) if detectors.heralds[k] is None]
    if len(free) <= order or detectors.asks_a_function:
        return whole, every
    widest = sorted(free, key=lambda k: detectors.saturation(k) or np.inf)[-order:]
    one = setup.with_detectors(_marginal(detectors, widest)).listing_cost()
    marginals = Cost(math.comb(len(free), order) * (one.seconds + _LIST_SECONDS), one.memory)
    if _is_better(whole, marginals) or (not marginals.fits and whole.seconds < marginals.seconds):
        return whole, every
    return marginals, list(itertools.combinations(free, order))


def _marginal(detectors: Detectors, chosen: Sequence[int]) -> Detectors:
    """The chosen detectors first, and then as few as decide whether an event is kept."""
    others = [k for k in range(detectors.shown) if k not in chosen]
    bins = [[k] for k in chosen] + [[k] for k in others if detectors.heralds[k] is not None]
    if detectors.postselect is not None:  # it asks for sums, to which photon-number-resolving detectors add as one
        free = [k for k in others if detectors.heralds[k] is None]
        bins += [[k] for k in free if detectors.saturation(k)]
        if counting := [k for k in free if not detectors.saturation(k)]:
            bins += detectors.postselect.bins(counting) if isinstance(detectors.postselect, Rule) else [counting]
    return detectors.merged(bins)


def _weighted(counts: Array, probabilities: Array, order: int) -> tuple[Array, Array]:
    size = _BATCH_ENTRIES // counts.shape[1]
    batches = [slice(start, start + size) for start in range(0, len(counts), size)]
    mean = np.sum([probabilities[batch] @ counts[batch] for batch in batches], axis=0)
    spread = np.zeros((len(mean), len(mean)))
    if order == 2:
        for batch in batches:
            deviations = (counts[batch] - mean) * np.sqrt(probabilities[batch, None])
            spread += deviations.T @ deviations
    return mean, spread
