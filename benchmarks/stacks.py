"""Stacks of circuits, by the time for each. The rows against MerLin are on one thread, in double precision."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np
import torch
from merlin import ComputationSpace
from merlin.algorithms.layer_utils import NoiseGroups
from merlin.pcvl_pytorch.slos_torchscript import build_slos_distribution_computegraph

import sfsun
from benchmarks.timing import RANDOM, Timing, alone, complex_gram, haar, measure, require_agreement, row
from sfsun.core import kernels

# Circuits, photons in twice as many modes, their visibility, and the ratios to reach without and with the gradient.
JOBS = (
    (1000, 3, 1.0, 2, 2),
    (1000, 3, 0.9, 8, 5),
    (256, 4, 1.0, 1, 1),
    (256, 4, 0.9, 15, 8),
    (32, 6, 1.0, 1, 1),
)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    ours, theirs = kernels.THREADS, torch.get_num_threads()
    kernels.THREADS = 1
    torch.set_num_threads(1)
    yield
    kernels.THREADS = ours
    torch.set_num_threads(theirs)


def per_circuit(run: Callable[[np.ndarray], object], count: int, modes: int, repeats: int) -> Timing:
    whole = measure(run, lambda: haar(modes, count), repeats)
    return Timing(whole.first, whole.warm / count)


def against_merlin(count: int, n: int, visibility: float, target: float, with_gradient: float) -> list[tuple[str, ...]]:
    occupations = [1] * n + [0] * n
    f = sfsun.Experiment(np.eye(2 * n), sfsun.Photons(occupations, visibility=visibility)).probability_function()
    noise = None if visibility == 1 else NoiseGroups({"indistinguishability": visibility}, None, None)
    graph = build_slos_distribution_computegraph(
        2 * n, n, computation_space=ComputationSpace.FOCK, noise_groups=noise, dtype=torch.float64
    )
    weights = RANDOM.normal(size=(count, len(f.outcomes)))

    @torch.no_grad()
    def theirs(U: np.ndarray) -> torch.Tensor:
        return graph.compute_probs(torch.from_numpy(U), occupations)[1]

    def by_torch(function: Callable[[torch.Tensor], torch.Tensor], U: np.ndarray) -> torch.Tensor:
        tensor = torch.from_numpy(U).requires_grad_()
        function(tensor).backward(torch.from_numpy(weights))
        return tensor.grad

    their_gradient = functools.partial(by_torch, lambda tensor: graph.compute_probs(tensor, occupations)[1])
    # MerLin normalises its result, so the gradients agree along the unitary matrices: in the part U†G − G†U.
    U = haar(2 * n, count)
    require_agreement(f(U), theirs(U).numpy())
    gap = U.conj().swapaxes(1, 2) @ (f.gradient(U, weights) - their_gradient(U).numpy())
    require_agreement(gap, gap.conj().swapaxes(1, 2))

    work, slow = f"{count:,} circuits, {n} photons in {2 * n} modes, visibility {visibility:g}", 3 if n > 4 else 15
    with one_thread():
        peer, peer_backwards = (per_circuit(run, count, 2 * n, slow) for run in (theirs, their_gradient))
        ours, backwards, as_tensors = (
            per_circuit(run, count, 2 * n, 25)
            for run in (f, lambda U: (f(U), f.gradient(U, weights)), functools.partial(by_torch, f))
        )
    return [
        row(work, "MerLin", peer, ours, target),
        row("The same, with the gradient", "MerLin", peer_backwards, backwards, with_gradient),
        row("The same, through PyTorch", "MerLin", peer_backwards, as_tensors, with_gradient),
    ]


def beyond_merlin() -> Iterator[tuple[str, ...]]:
    """It has no Gram matrices and no sectors, and its graph for 6 photons with a visibility takes minutes."""
    experiment, gram = sfsun.Experiment(np.eye(8), sfsun.Photons([1] * 4 + [0] * 4)), complex_gram(4)
    whole, split = experiment.probability_function(), experiment.probability_function(by_sector=True)
    with one_thread():
        for work, run in (
            ("256 circuits, 4 photons in 8 modes, complex Gram matrix", lambda U: whole(U, gram)),
            ("The same, all 5 sectors", lambda U: split(U, gram)),
            ("The same, with both gradients", lambda U: (split(U, gram), split.gradient(U, 1, gram))),
        ):
            yield alone(work, per_circuit(run, 256, 8, 25))
        six = sfsun.Experiment(np.eye(12), sfsun.Photons([1] * 6 + [0] * 6, visibility=0.9)).probability_function()
        yield alone("32 circuits, 6 photons in 12 modes, visibility 0.9", per_circuit(six, 32, 12, 5))
        single = per_circuit(lambda U: whole(U, gram), 20_000, 8, 5)
    every = per_circuit(lambda U: whole(U, gram), 20_000, 8, 5)
    yield row(f"20,000 circuits with that Gram matrix, on {kernels.THREADS} threads", "One thread", single, every, 1)


def rows() -> Iterator[tuple[str, ...]]:
    for job in JOBS:
        yield from against_merlin(*job)
    yield from beyond_merlin()
