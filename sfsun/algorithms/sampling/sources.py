"""What each source can hold, and how many of its photons arrive: the tables from which an event begins."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sfsun.algorithms.by_amplitudes import create
from sfsun.algorithms.sampling.clifford import UNMEASURED
from sfsun.algorithms.sampling.packets import ORTHOGONAL, Options, Packets
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.detection.lattice import MonomialLattice
from sfsun.light.emitters import ALONE, COMMON, Emitters

# What a source can hold: a list of packets for each case, and its probability.
#
# A source is one emitter, or all those of an input whose photons depend on each other. They do where they overlap
# partly: each way to fill the packets then has the weight of its norm, a permanent, since bosons favour one state.

Draw = tuple[tuple[float, tuple], ...]  # of one random choice: (probability, what it gives)
Case = tuple[tuple[int, int], ...]  # for each photon: its packet or ALONE, and the state it was found in or UNMEASURED

_STEPS_PER_SECOND = 1e6  # a step is the Python for one photon of one case
_CASE_STEPS = 10
_WAY_STEPS = 50  # to fill the packets in one way, before any measurement
_PHOTON_BYTES = 100


@dataclass(frozen=True)
class InputEmitters:
    mode: int  # its input
    emitters: tuple[Draw, ...]  # each gives the `Options` of its photons
    is_joint: bool

    @property
    def most(self) -> int:
        return sum(max(len(photons) for _, photons in draw) for draw in self.emitters)


def sources_of(emitters: Emitters, packets: Packets) -> list[InputEmitters]:
    sources, inputs = [], emitters.nominal.inputs.tolist()
    for mode, members in itertools.groupby(range(len(inputs)), inputs.__getitem__):
        photons = list(members)
        options = {i: packets.options[i] for i in photons} | {ALONE: ((1.0, ALONE),)}
        if not emitters.second_is_alone:
            options[COMMON] = ((1.0, mode),)
        is_classical = all(map(packets.is_classical, options.values()))
        if is_classical:
            options = dict.fromkeys(options, options[ALONE])
        draws = [
            tuple(
                (probability, tuple(options[photon] for photon in emission))
                for probability, emission in emitters.emissions[i]
            )
            for i in photons
        ]
        if packets.is_joint[mode] and not is_classical:
            sources.append(InputEmitters(mode, tuple(draws), is_joint=True))
        else:
            sources += [InputEmitters(mode, (draw,), is_joint=False) for draw in draws]
    return sources


def cases_cost(source: InputEmitters, packets: Packets) -> Cost:
    """Equal emitters count by their combinations, and a measurement has an outcome for each Fock state."""
    ways = Counter({0: 1})  # by the number of emitters that fill a packet
    for draw, repeats in Counter(source.emitters).items():
        outcomes = [choice for _, photons in draw for choice in itertools.product(*photons)]
        empty = sum(all(packet == ALONE for _, packet in choice) for choice in outcomes)
        earlier, ways = ways, Counter()
        for k in range(repeats + 1):
            for before, count in earlier.items():
                ways[before + k] += count * _multisets(len(outcomes) - empty, k) * _multisets(empty, repeats - k)
    span = min(int(np.count_nonzero(packets.inputs == source.mode)), packets.states.shape[1]) if source.is_joint else 1
    cases = sum(count * _multisets(min(k, span), k) for k, count in ways.items())
    steps = cases * (source.most + _CASE_STEPS) + _WAY_STEPS * ways.total()
    return Cost.of(steps, _STEPS_PER_SECOND, _PHOTON_BYTES * cases * source.most)


def _multisets(kinds: int, size: int) -> int:
    return math.comb(kinds + size - 1, size) if size else 1


@dataclass
class CaseList:
    """Lists cases. The states that their measurements find get the numbers after the packets'."""

    packets: Packets
    found: list[Array] = field(default_factory=list)
    _measured: dict[Counts, list[tuple[float, Case]]] = field(default_factory=dict)

    def cases(self, source: InputEmitters) -> dict[Case, float]:
        """The logarithm of each one's probability."""
        cases: dict[Case, float] = {}
        for emitted, log_probability in _together(source.emitters).items():
            ways = list(self._ways(emitted, source.is_joint))
            log_norm = np.logaddexp.reduce([log_weight for log_weight, _ in ways])
            for log_weight, case in ways:
                _add(cases, case, log_probability + log_weight - log_norm)
        return cases

    def _ways(self, photons: Sequence[Options], is_joint: bool) -> Iterator[tuple[float, Case]]:
        """The ways in which these photons fill the packets, with the logarithms of their weights."""
        draws = [tuple((probability, (packet,)) for probability, packet in options) for options in photons]
        for filled, log_probability in _together(draws).items():
            if not is_joint:
                yield log_probability, self._unmeasured(filled)
                continue
            by_component: dict[int, list[int]] = {}
            for packet in filled:
                if packet != ALONE:
                    by_component.setdefault(self.packets.components[packet], []).append(packet)
            alone = self._unmeasured((ALONE,) * filled.count(ALONE))
            for parts in itertools.product(*(self._measure(tuple(part)) for part in by_component.values())):
                yield log_probability + sum(weight for weight, _ in parts), sum((case for _, case in parts), alone)

    def _unmeasured(self, filled: Counts) -> Case:
        groups = self.packets.groups
        return tuple((ALONE if packet == ALONE or groups[packet] == ALONE else packet, UNMEASURED) for packet in filled)

    def _measure(self, filled: Counts) -> list[tuple[float, Case]]:
        """What measuring the internal states of one component's photons can give. The weights add up to the norm."""
        if filled not in self._measured:
            counts = Counter(filled)
            states = self.packets.states[list(counts)]
            if not _overlap_partly(states):
                outcomes = [(sum(math.lgamma(count + 1) for count in counts.values()), self._unmeasured(filled))]
            elif self.packets.groups[filled[0]] == ALONE:  # only the norm matters
                outcomes = [(weight, self._unmeasured(filled)) for weight, _ in self._fock_states(filled, states)]
            else:
                outcomes = self._fock_states(filled, states)
            self._measured[filled] = outcomes
        return self._measured[filled]

    def _fock_states(self, filled: Counts, distinct: Array) -> list[tuple[float, Case]]:
        """In an orthonormal basis of the packets' span. The amplitudes are divided by √n!, lest they overflow."""
        basis, n = np.linalg.qr(distinct.T)[0].T, len(filled)
        numbers = len(self.packets.states) + len(self.found) + np.arange(len(basis))
        self.found.extend(basis)
        lattice = MonomialLattice.plain(len(basis), n)
        coordinates = self.packets.states[list(filled)] @ basis.conj().T
        weights = np.abs(create(coordinates / np.sqrt(np.arange(1, n + 1))[:, None], lattice)) ** 2
        return [
            (math.log(weight) + math.lgamma(n + 1), tuple(zip(filled, np.repeat(numbers, counts).tolist())))
            for weight, counts in zip(weights, lattice.of_degree(n))
            if weight > 0
        ]


def _overlap_partly(states: Array) -> bool:
    return bool(np.abs(states.conj() @ states.T - np.eye(len(states))).max() > ORTHOGONAL)


def _together(draws: Sequence[Draw]) -> dict[tuple, float]:
    """The logarithm of the probability of all that independent draws give, in any order."""
    joint: dict[tuple, float] = {(): 0.0}
    for draw, repeats in Counter(draws).items():
        earlier, joint = joint, {}
        for choices in itertools.combinations_with_replacement(range(len(draw)), repeats):
            log_probability, given = math.lgamma(repeats + 1), ()  # of the multinomial distribution
            for choice, times in Counter(choices).items():
                probability, items = draw[choice]
                log_probability += times * math.log(probability) - math.lgamma(times + 1)
                given += items * times
            for items, log_earlier in earlier.items():
                _add(joint, tuple(sorted(items + given)), log_earlier + log_probability)
    return joint


def _add(log_probabilities: dict[tuple, float], key: tuple, log_probability: float) -> None:
    log_probabilities[key] = (
        float(np.logaddexp(log_probabilities[key], log_probability)) if key in log_probabilities else log_probability
    )


# The sources' cases as tables, with the loss that commutes: each photon of a case survives it by itself.


class Sources(NamedTuple):
    inputs: Array  # of each source
    cases: Array  # [s] to [s + 1]: the cases of source s
    probabilities: Array  # [survivors, case]: running sums over each source's cases, given that so many photons survive
    photons: Array  # [c] to [c + 1]: the photons of case c
    packets: Array  # of each photon, or ALONE
    measured: Array  # of each photon: the state that it was found in, or UNMEASURED
    group_of: Array  # each packet


def tabulate(
    sources: list[InputEmitters], cases: list[dict[Case, float]], survival: Array, group_of: Array
) -> tuple[Sources, Array]:
    """The tables, and the logarithm of the probability of each [source, number of survivors]."""
    every = [case for listed in cases for case in listed]
    sizes = np.array(list(map(len, every)))
    inputs = np.array([source.mode for source in sources], np.int64)
    starts = np.cumsum([0, *map(len, cases)])

    survivors = np.arange(sizes.max() + 1)[:, None]
    log_joint = log_binomial(survivors, sizes, np.repeat(survival[inputs], np.diff(starts)))
    log_joint += [log_probability for listed in cases for log_probability in listed.values()]
    probabilities = np.hstack([running_sums(block) for block in np.split(log_joint, starts[1:-1], axis=1)])

    packets, measured = np.array([photon for case in every for photon in case], np.int64).reshape(-1, 2).T.copy()
    photons = np.cumsum([0, *sizes])
    tables = Sources(inputs, starts, probabilities, photons, packets, measured, group_of.astype(np.int64))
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
    means = np.ones((len(sources.inputs), len(sources.probabilities), sources.group_of.max(initial=ALONE) + 1))
    survivors = np.arange(len(sources.probabilities))[:, None]
    for source in range(len(sources.inputs)):
        start, stop = sources.cases[source : source + 2]
        probabilities, sizes = (
            np.diff(sources.probabilities[:, start:stop], prepend=0),
            np.diff(sources.photons[start : stop + 1]),
        )
        for group, (measured, others) in _members(sources, source).items():
            powers = 2**measured * (1 + others / sizes.clip(1)) ** np.minimum(survivors, sizes)
            means[source, 1:, group] = (probabilities * powers).sum(axis=1)[1:]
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


# How many photons each source delivers, and how many dark counts there are, given what a kept event needs.
#
# The sources are independent, so the probability that those still to come complete the total follows by a recursion
# from the last. Each source is then drawn given that they do, and no event is wasted on too few photons, however heavy
# the loss.

# Beyond the mean + 12 √mean + 40 a Poisson tail holds under 1e-30, and a random float resolves 1e-16.
_TAIL_WIDTHS, _TAIL_COUNTS = 12, 40
_ENTRIES_PER_SECOND = 2e7  # of the table, with a logarithm and an exponential for each
_ENTRY_BYTES = 40  # with NumPy's intermediate arrays


class ArrivalProbabilities(NamedTuple):
    """Running sums of probabilities. The dark counts are drawn first, and then the sources in their order."""

    dark: Array  # [count]
    photons: Array  # [source, arrivals so far, count]; the last entry of the middle axis also stands for any more

    def mean_product(self, factors: Array) -> Array:
        """The mean of Π_source factors[source, count], for each entry along the further axes of `factors`."""
        probabilities = np.diff(self.photons, prepend=0)
        # Over the later sources, given the arrivals so far.
        means = np.ones((probabilities.shape[1], *factors.shape[2:]))
        after = _after(*probabilities.shape[1:])
        for source in reversed(range(len(probabilities))):
            means = np.einsum("sc,c...,sc...->s...", probabilities[source], factors[source], means[after])
        return np.diff(self.dark, prepend=0) @ means[np.arange(len(self.dark)).clip(max=len(means) - 1)]

    def mean_dark(self) -> float:
        return float(np.diff(self.dark, prepend=0) @ np.arange(len(self.dark)))

    def marginals(self) -> Array:
        """The probability of each [source, count]."""
        probabilities = np.diff(self.photons, prepend=0)
        levels, after = probabilities.shape[1], _after(*probabilities.shape[1:])
        so_far = np.bincount(np.arange(len(self.dark)).clip(max=levels - 1), np.diff(self.dark, prepend=0), levels)
        marginals = np.empty((len(probabilities), probabilities.shape[2]))
        for source, given in enumerate(probabilities):
            joint = so_far[:, None] * given
            marginals[source] = joint.sum(axis=0)
            so_far = np.bincount(after.ravel(), joint.ravel(), levels)
        return marginals


def arrivals_cost(sources: int, choices: int, dark: float, least: int, most: float) -> Cost:
    entries = sources * choices * _levels(least, most) + _most_dark(dark, least)
    return Cost.of(entries, _ENTRIES_PER_SECOND, _ENTRY_BYTES * entries)


def conditioned_arrivals(
    log_probabilities: Array, dark: float, least: int, most: float
) -> tuple[ArrivalProbabilities, float]:
    """Given that the arrivals number from `least` to `most`; and the logarithm of the probability of that.

    `log_probabilities[source, count]` are those without the condition, and `dark` is the mean number of dark counts.
    """
    levels = _levels(least, most)
    after = _after(levels, log_probabilities.shape[1])
    so_far = np.arange(levels)
    log_success = np.where((least <= so_far) & (so_far <= most), 0.0, -np.inf)  # given the arrivals so far
    photons = np.empty((len(log_probabilities), *after.shape))
    for source in reversed(range(len(log_probabilities))):
        photons[source] = log_probabilities[source] + log_success[after]
        log_success = np.logaddexp.reduce(photons[source], axis=1)

    counts = np.arange(_most_dark(dark, least) + 1)
    log_poisson = np.concatenate([[0], np.cumsum(np.log(dark / counts[1:]))]) - dark
    log_dark = log_poisson + log_success[counts.clip(max=levels - 1)]
    return ArrivalProbabilities(running_sums(log_dark), running_sums(photons)), float(np.logaddexp.reduce(log_dark))


def running_sums(log_weights: Array) -> Array:
    """The running sums of the probabilities along the last axis. They end at 1, or stay 0 where all weights are."""
    log_total = np.logaddexp.reduce(log_weights, axis=-1, keepdims=True)
    return np.cumsum(np.exp(log_weights - np.where(np.isfinite(log_total), log_total, 0)), axis=-1)


def _levels(least: int, most: float) -> int:
    """How many numbers of arrivals must be told apart. The last stands for too many, or else for enough."""
    return least + 1 if most == math.inf else int(most) + 2


def _after(levels: int, choices: int) -> Array:
    """[arrivals so far, count]: the arrivals after one more source."""
    return np.add.outer(np.arange(levels), np.arange(choices)).clip(max=levels - 1)


def _most_dark(mean: float, least: int) -> int:
    """Dark counts may have to make up the whole total, and the tail goes on from there."""
    return least + math.ceil(mean + _TAIL_WIDTHS * math.sqrt(mean)) + _TAIL_COUNTS if mean else 0
