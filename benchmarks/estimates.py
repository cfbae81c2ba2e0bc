"""Estimates against what jobs really take. A ratio above 1 means that the job took more than its estimate."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Callable, Iterator
from types import ModuleType

import numpy as np

import sfsun
from benchmarks import estimates_dfunctions
from benchmarks.timing import complex_gram, duration, haar, peak_bytes
from sfsun.algorithms import (
    by_amplitudes,
    by_dfunctions,
    by_labels,
    by_minors,
    by_mixture,
    by_paths,
    by_permanents,
    by_permutations,
    by_subsets,
    in_balls,
)
from sfsun.algorithms.by_emitters import common_state, one_permanent, principal_minors
from sfsun.algorithms.sampling.sampler import Design
from sfsun.core import memo
from sfsun.core.limits import Cost
from sfsun.detection.response import Response
from sfsun.irreps.partitions import partitions
from sfsun.light import coupled_labels, immanant_sums
from sfsun.light.exchangeable import OneOverlapPhotons

HEADER = ("Job", "Estimate", "Taken", "Ratio", "Memory estimate", "Peak", "Ratio")
Job = tuple[str, Cost, Callable[[], object]]

_SLOWER = 4  # than the estimate, from which a row is marked
_UNCOUNTED_BYTES = 20e6  # Python's own objects, which no estimate holds


def spread(n: int, modes: int, **keywords: object) -> sfsun.Photons:
    return sfsun.Photons([1] * n + [0] * (modes - n), **keywords)


def mixed(n: int, dimension: int) -> list[np.ndarray]:
    return [U * np.linspace(1, 0.1, dimension) @ U.conj().T / (0.55 * dimension) for U in haar(dimension, n)]


def algorithm_job(
    module: ModuleType,
    text: str,
    photons: sfsun.Photons,
    *,
    one: bool = False,
    sectors: bool = False,
    depth: int | None = None,
    **options,
) -> Job:
    """With `one`, for an outcome with a photon in each of the last modes."""
    modes, n = len(photons.occupations), sum(photons.occupations)
    setup = sfsun.Experiment(haar(modes), photons, **options)._setup
    outcome = np.bincount(np.arange(n) % modes, minlength=modes)[::-1]
    counting = setup.counting_matrix(setup.detectors.at(outcome) if one else None)
    algorithm, state = module.ALGORITHM, setup.light.nominal

    def run() -> object:
        fresh = state.nudged(0.0)  # without what the state has cached
        return algorithm.sectors(fresh, counting, depth) if sectors else algorithm.probabilities(fresh, counting)

    cost = algorithm.sector_cost(state, counting, depth) if sectors else algorithm.cost(state, counting)
    return f"`{algorithm.name}`, {text}{', by sector' if sectors else ''}", cost + counting.space.listing_cost(), run


def algorithm_jobs() -> Iterator[Job]:
    def unlike(n: int, modes: int) -> sfsun.Photons:
        return spread(n, modes, gram=complex_gram(n))

    def beams(*counts: int) -> sfsun.Photons:
        return sfsun.Photons(counts, gram=complex_gram(len(counts)))

    yield algorithm_job(by_amplitudes, "10 in 18", spread(10, 18))
    yield algorithm_job(by_amplitudes, "7 in 14, lossy clicks", spread(7, 14), efficiency=0.5, threshold=True)
    yield algorithm_job(by_amplitudes, "300 in 3", sfsun.Photons((100, 100, 100)))
    yield algorithm_job(by_permanents, "one outcome of 27, identical", spread(27, 54), one=True)
    yield algorithm_job(by_permanents, "one outcome of 15", unlike(15, 30), one=True)
    yield algorithm_job(by_subsets, "9 in 16", unlike(9, 16))
    yield algorithm_job(by_subsets, "8 in 16, lossy clicks", unlike(8, 16), efficiency=0.5, threshold=True)
    yield algorithm_job(by_subsets, "a marginal of 21", unlike(21, 42), detectors=[0])
    yield algorithm_job(by_subsets, "300 + 300", beams(300, 300))
    yield algorithm_job(by_mixture, "20 + 20", sfsun.Photons((20, 20), overlap=0.8))
    yield algorithm_job(by_mixture, "6 + 6 + 6, lossy", sfsun.Photons((6, 6, 6), overlap=0.8), efficiency=0.5)
    yield algorithm_job(by_paths, "one outcome of 9", unlike(9, 18), one=True, sectors=True)
    yield algorithm_job(by_paths, "one outcome of 5 + 5", sfsun.Photons((5, 5), overlap=0.9), one=True, sectors=True)
    yield algorithm_job(by_paths, "one outcome of 9, mixed", spread(9, 9, states=mixed(9, 6)), one=True, sectors=True)
    yield algorithm_job(by_permutations, "7 in 18, mixed", spread(7, 18, states=mixed(7, 3)))
    yield algorithm_job(by_permutations, "8 in 12", unlike(8, 12), sectors=True)
    yield algorithm_job(by_permutations, "5 + 5", sfsun.Photons((5, 5), overlap=0.9), sectors=True)
    yield algorithm_job(by_dfunctions, "6 in 8", unlike(6, 8), sectors=True)
    yield algorithm_job(by_dfunctions, "5 in 5, mixed", spread(5, 5, states=mixed(5, 3)), sectors=True)
    yield algorithm_job(by_dfunctions, "25 + 25", beams(25, 25), sectors=True)
    yield algorithm_job(by_dfunctions, "10 + 10, lossy", beams(10, 10), sectors=True, efficiency=0.5)
    yield algorithm_job(by_dfunctions, "4 + 4 + 4", beams(4, 4, 4), sectors=True)
    yield algorithm_job(by_dfunctions, "3 + 3, one overlap", sfsun.Photons((3, 3), overlap=0.9), sectors=True)
    yield algorithm_job(in_balls, "one outcome of 8", unlike(8, 16), one=True)
    yield algorithm_job(in_balls, "30 + 30", beams(30, 30))
    yield algorithm_job(in_balls, "one outcome of 6", unlike(6, 12), one=True, sectors=True)


def emitter_jobs() -> Iterator[Job]:
    for method, text, n, modes, options in (
        (one_permanent, "12 in 12, clicks", 12, 12, {"threshold": True}),
        (one_permanent, "a marginal of 17", 17, 17, {"detectors": [0]}),
        (principal_minors, "8 in 18, clicks", 8, 18, {"threshold": True}),
        (principal_minors, "6 in 12", 6, 12, {}),
        (common_state, "7 in 12, clicks", 7, 12, {"threshold": True}),
        (common_state, "a marginal of 12", 12, 12, {"detectors": [0]}),
    ):
        photons = spread(n, modes, overlap=0.9, brightness=0.4, g2=0.02, g2_distinguishable=method is not common_state)
        setup = sfsun.Experiment(haar(modes), photons, efficiency=0.5, **options)._setup
        job = setup.light.emitters, setup.counting_matrix()
        name = f"`by_emitters.{method.name}`, {text}"
        yield name, method.cost(*job) + job[1].space.listing_cost(), functools.partial(method.probabilities, *job)


def source_jobs() -> Iterator[Job]:
    def squeezers(modes: int, squeezing: float = 0.5, **light: float) -> list[sfsun.sources.Squeezed]:
        return [sfsun.sources.Squeezed(k, squeezing, **light) for k in range(modes)]

    pairs = [sfsun.sources.Pairs(inputs, 0.2, purity=0.9) for inputs in ((0, 1), (2, 3))]
    for text, light, modes, options, method, most in (
        ("clicks of 18 squeezers", squeezers(18), 18, {"threshold": True}, None, None),
        ("clicks of 12 squeezers, overlap 0.9", squeezers(12, overlap=0.9), 12, {"threshold": True}, None, None),
        ("8 photons from 10 squeezers", squeezers(10), 10, {}, None, 8),
        ("counts of 2 pair sources", pairs, 4, {}, None, None),
        ("sectors of 2 pair sources", pairs, 4, {"threshold": True}, "auto", 10),
        ("sectors of 4 squeezers", squeezers(4, 0.2, overlap=0.9), 4, {}, "auto", 6),
    ):
        setup = sfsun.Experiment(haar(modes), light, efficiency=0.7, **options)._setup

        def run(setup=setup, method=method, most=most) -> object:
            job = dataclasses.replace(setup, max_photons=most).job(method=method)
            return job.plan().run(job)

        plan = dataclasses.replace(setup, max_photons=most).job(method=method).plan()
        yield f"`{plan.algorithms[0].name}`, {text}", plan.cost, run


def response_jobs() -> Iterator[Job]:
    for text, n, modes, options in (
        ("dark counts, 5 in 12", 5, 12, {"dark_counts": 1e-3}),
        ("dark clicks, 6 in 22", 6, 22, {"dark_counts": 1e-4, "threshold": True}),
        ("4 pixels, 9 in 14", 9, 14, {"pixels": 4}),
    ):
        setup = sfsun.Experiment(haar(modes), spread(n, modes), efficiency=0.5, **options)._setup

        def run(setup=setup) -> object:
            space = setup.counting_matrix().space
            return Response(space).apply(np.ones(space.size))

        yield f"`Response`, {text}", Response(setup.counting_matrix().space).cost(1), run


def many_photon_jobs() -> Iterator[Job]:
    def leading(text: str, photons: sfsun.Photons, depth: int, one: bool = True, **options: object) -> Job:
        return algorithm_job(
            by_minors, f"{text}, depth {depth}", photons, one=one, sectors=True, depth=depth, **options
        )

    def few(n: int, modes: int, states: int) -> sfsun.Photons:
        return spread(n, modes, states=haar(n)[:, :states])

    for n, depth in ((22, 1), (19, 2), (16, 3), (13, 4), (10, 5)):
        yield leading(f"one outcome of {n}", spread(n, 2 * n, gram=complex_gram(n)), depth)
    yield leading("one outcome of 17, one overlap", spread(17, 34, overlap=0.9), 3)
    yield leading("3 + 3 + 3 + 3", sfsun.Photons((3,) * 4, gram=complex_gram(12)), 2, one=False)
    yield algorithm_job(by_labels, "one outcome of 17 with 2 states", few(17, 34, 2), one=True)
    yield algorithm_job(by_labels, "one outcome of 13 with 3 states", few(13, 26, 3), one=True, sectors=True)
    yield algorithm_job(by_labels, "one outcome of 10 with 4 states", few(10, 20, 4), one=True, sectors=True)
    yield algorithm_job(by_labels, "3 + 3 + 3 + 3", sfsun.Photons((3,) * 4, states=haar(12)[:, :2]), sectors=True)
    yield algorithm_job(by_dfunctions, "60 + 60, one overlap", sfsun.Photons((60, 60), overlap=0.9), sectors=True)

    unlike = spread(16, 16, gram=complex_gram(16))._light.nominal
    yield "Weights from minors, 16", by_minors.weights_cost(unlike, 3), lambda: by_minors.weights(unlike, 3)
    for text, photons, rows, depth in (
        ("100 with one overlap", spread(100, 100, overlap=0.9), 100, 14),
        ("60 in one mixed state", spread(60, 60, states=mixed(2, 4)[:1] * 60), 4, None),
        ("10 pairs with one overlap", sfsun.Photons((2,) * 10, overlap=0.9), 10, None),
    ):
        closed = photons._light.nominal.exchangeable
        yield f"Weights of {text}", closed.cost(rows, depth), functools.partial(closed.weights, rows, depth)
    for n, states in ((40, 2), (12, 3)):
        ensembles = list(haar(n)[:, None, :states])
        cost = coupled_labels.product_cost(n, states, 1, None)
        yield f"`coupled_labels`, {n}", cost, functools.partial(coupled_labels.of_product, ensembles, None)


def weight_jobs() -> Iterator[Job]:
    def overlaps(n: int, **keywords: object) -> object:
        return sfsun.Experiment(np.eye(n), spread(n, n, **keywords))._setup.light.nominal.pair_overlaps

    gram, close, uniform = (
        complex_gram(14),
        overlaps(11, delays=np.arange(11), bandwidth=0.02),
        overlaps(32, overlap=0.9),
    )
    yield (
        "Sector weights in floats, 14",
        immanant_sums.floats_cost(14),
        lambda: immanant_sums.in_floats(gram, list(partitions(14))),
    )
    yield (
        "Sector weights in balls, 11",
        immanant_sums.balls_cost(11, 6),
        lambda: immanant_sums.of_pure_states(close, list(partitions(11))),
    )
    closed = OneOverlapPhotons((1,) * 32, uniform)
    yield "`one_overlap`, 32", closed.cost(32, None), lambda: closed.weights(32, None)


def sampling_jobs() -> Iterator[Job]:
    """A shot's estimate counts no photons that leave together, so a job may take less."""
    for text, photons, options, shots in (
        ("6 in 12", spread(6, 12, overlap=0.9), {}, 100_000),
        ("20 in 40", spread(20, 40, gram=complex_gram(20)), {}, 100),
        ("100 in 200 at efficiency 0.1", spread(100, 200), {"efficiency": 0.1}, 5000),
        ("12 of 60 in 120, with g2", spread(60, 120, g2=0.02), {"efficiency": 0.5, "postselect": 12}, 5000),
        ("1,000 distinguishable", spread(1000, 1000, overlap=0), {}, 1000),
        ("7 + 7 in 14, one overlap", sfsun.Photons([7, 7] + [0] * 12, overlap=0.9), {}, 3000),
        ("6 + 6 in 12", sfsun.Photons([6, 6] + [0] * 10, gram=complex_gram(12)), {}, 1000),
    ):
        modes = len(photons.occupations)
        setup = sfsun.Experiment(haar(modes), photons, **options)._setup
        design = Design(setup.light.emitters, setup.matrix[:, setup.light.inputs], setup.detectors)
        cost = design.cost + Cost(shots * design.sampler().event_seconds(), 4 * shots * modes)

        def run(design=design, shots=shots) -> object:
            return design.sampler().draw(shots, np.random.default_rng(0), np.inf, np.zeros(1, np.uint8))

        yield f"{shots:,} shots of {text}", cost, run


def rows() -> Iterator[tuple[str, ...]]:
    """Each job runs three times with an empty cache: to compile, under `tracemalloc`, and for its CPU time."""
    for name, cost, run in itertools.chain(
        algorithm_jobs(),
        emitter_jobs(),
        source_jobs(),
        response_jobs(),
        many_photon_jobs(),
        weight_jobs(),
        sampling_jobs(),
        estimates_dfunctions.rows(),
    ):
        memo.clear()
        run()
        memo.clear()
        peak = peak_bytes(run)
        memo.clear()
        started = time.process_time()
        run()
        taken = time.process_time() - started
        slow = " **slow**" if taken > _SLOWER * cost.seconds else ""
        large = " **over**" if peak > cost.memory + _UNCOUNTED_BYTES else ""
        times = duration(cost.seconds), duration(taken), f"{taken / cost.seconds:.2g}{slow}"
        sizes = (
            f"{cost.memory / 1e6:,.0f} MB",
            f"{peak / 1e6:,.0f} MB",
            f"{peak / (cost.memory + _UNCOUNTED_BYTES):.2g}{large}",
        )
        yield name, *times, *sizes
