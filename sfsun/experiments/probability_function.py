"""`ProbabilityFunction`: an experiment's probabilities as a function of its circuit and its Gram matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms.setup import Setup
from sfsun.algorithms.stacks.stacked import NO_GRAM, SLACK, Fault, Stacked
from sfsun.algorithms.stacks.tape import are_finite
from sfsun.circuits.load import as_array
from sfsun.circuits.operations import located
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, read_only, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.experiments import autodiff
from sfsun.experiments.blueprint import Blueprint

_CHUNK_ENTRIES = 2**19  # of the stacks, that are checked and converted at a time
_SINGLE_ROUNDING = 3e-6  # of a singular value, after a matrix exponential in single precision
_CHUNK_SECONDS = 0.5  # between two looks at the progress bar


class ProbabilityFunction:
    """What `Experiment.probability_function` returns. Call it on a stack of circuits, or take its `gradient`.

    It is the formula itself, P = [x^outcome] G(x) / P(kept), and so it is smooth. Unlike `Experiment`, it does not
    round a nearly unitary matrix, and its outcomes stay the same whatever a matrix loses.

    Attributes:
        outcomes: Integers of shape (outcomes, detectors).
        sectors: The partitions along the sector axis; empty unless it was made with `by_sector`.

    >>> import sfsun
    >>> f = sfsun.Experiment(np.eye(2), sfsun.Photons((1, 1))).probability_function(outcomes=[(1, 1)])
    >>> splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    >>> f([np.eye(2), splitter], gram=[[1, 0.6], [0.6, 1]])
    array([[1.  ],
           [0.32]])
    """

    def __init__(self, blueprint: Blueprint, outcomes: Sequence[Counts] | None, by_sector: bool) -> None:
        self._setup, self._by_sector, self._were_chosen = blueprint.for_any_circuit(), by_sector, outcomes is not None
        if outcomes is None:
            self.outcomes = _listed_outcomes(blueprint.setup)
        else:
            self.outcomes = read_only(np.array(outcomes, np.int64))
        self._by_gram_size: dict[int, Stacked] = {}
        self.sectors = tuple(self._stacked(0).sectors or ())
        self._result_shape = (len(self.sectors), len(self.outcomes)) if by_sector else (len(self.outcomes),)

    def __repr__(self) -> str:
        sectors = f" in {len(self.sectors)} sectors" if self.sectors else ""
        return f"<ProbabilityFunction of {self._setup.circuit.shape} matrices: {len(self.outcomes)} outcomes{sectors}>"

    def __call__(self, U: ArrayLike, gram: ArrayLike | None = None) -> Any:
        """The probabilities, given that an event is kept.

        Args:
            U: Matrices of shape (..., outputs, inputs), in place of the experiment's circuit.
            gram: Matrices S of shape (..., n, n), in place of the photons' internal states. As for `Photons`, n is the
                number of photons or of occupied inputs. The two stacks broadcast.

        Returns:
            An array of shape (..., outcomes), or (..., sectors, outcomes). If `U` or `gram` is a PyTorch tensor or a
            JAX array, so is the result, and it can be differentiated by both.
        """
        if (bridge := autodiff.bridge_for(U, gram)) is not None:
            return bridge(self, U, gram)
        matrices, grams = self._arrays(U, gram)
        shape = self._stack_shape(matrices.shape, grams.shape)
        stacked, out = self._stacked(grams.shape[-1]), _allocated(shape, math.prod(self._result_shape), float)
        for start, stop, (some, their_grams) in _chunks(stacked, shape, U=(matrices, 2), gram=(grams, 2)):
            faults = stacked.run(some, their_grams, out[start:stop])
            for k in np.flatnonzero(faults != Fault.NONE).tolist():
                with located(_entry(shape, start + k)):
                    matrix, overlaps = _refused_if_unphysical(stacked, faults[k], k, some, their_grams)
                    stacked.refine(matrix, overlaps, faults[k], out[start + k].reshape(-1, len(self.outcomes)))
        return out.reshape(shape + self._result_shape)

    def gradient(self, U: ArrayLike, weights: ArrayLike, gram: ArrayLike | None = None) -> Any:
        """∂/∂Re + i ∂/∂Im of Σ weights · f(U, gram), for each matrix of the stack. A step along it raises that sum.

        Args:
            U, gram: As for the call.
            weights: Real numbers that broadcast against the probabilities. Further leading axes give further gradients,
                so `numpy.eye(len(f.outcomes))` gives the Jacobian of one circuit.

        Returns:
            The gradient by U, of shape (..., outputs, inputs). With `gram`, the pair of that and the gradient by S.

        >>> import sfsun
        >>> f = sfsun.Experiment([[1]], sfsun.Photons([2])).probability_function()
        >>> f([[0.5j]]), f.gradient([[0.5j]], [1])  # |U|⁴, and 4 |U|² U
        (array([0.0625]), array([[0.+0.5j]]))
        """
        matrices, grams = self._arrays(U, gram)
        factors, axes = self._weights(weights), len(self._result_shape)
        shape = self._stack_shape(matrices.shape, grams.shape, factors.shape[:-axes])
        stacked = self._stacked(grams.shape[-1])
        by_matrix, by_gram = (_allocated(shape, math.prod(each.shape[-2:]), complex) for each in (matrices, grams))
        stacks = {"U": (matrices, 2), "gram": (grams, 2), "weights": (factors, axes)}
        for start, stop, (some, their_grams, their_weights) in _chunks(stacked, shape, **stacks):
            faults = stacked.differentiate(some, their_grams, their_weights, by_matrix[start:stop], by_gram[start:stop])
            for k in np.flatnonzero(faults <= Fault.NO_GRADIENT).tolist():
                with located(_entry(shape, start + k)):
                    _refused_if_unphysical(stacked, faults[k], k, some, their_grams)
                    raise SfsunError(
                        "The heralded or post-selected event never happens, or so nearly never that the gradient of "
                        "a probability that is conditioned on it has no digits. Start from a random circuit."
                    )
        by_matrix, by_gram = by_matrix.reshape(shape + matrices.shape[-2:]), by_gram.reshape(shape + grams.shape[-2:])
        return by_matrix if gram is None else (by_matrix, by_gram)

    def _stacked(self, gram_size: int) -> Stacked:
        if gram_size not in self._by_gram_size:
            options = {"by_sector": self._by_sector, "each_outcome": self._were_chosen}
            stacked = Stacked(self._setup, self.outcomes, gram_size=gram_size, **options)
            _ = stacked.program  # a job too large is refused here
            self._by_gram_size[gram_size] = stacked
        return self._by_gram_size[gram_size]

    def _arrays(self, U: ArrayLike, gram: ArrayLike | None) -> tuple[Array, Array]:
        """An array of numbers is left as it is: to convert a long stack at once would take its memory again."""
        matrices = U if _is_plain(U) else as_array("U", U)
        grams = NO_GRAM if gram is None else gram if _is_plain(gram) else arguments.complex_array("gram", gram)
        assert isinstance(matrices, np.ndarray) and isinstance(grams, np.ndarray)
        self._require_shapes(matrices.shape, None if gram is None else grams.shape)
        return matrices, grams

    def _require_shapes(self, of_matrices: Sequence[int], of_grams: Sequence[int] | None) -> None:
        outputs, inputs = self._setup.circuit.shape
        if tuple(of_matrices[-2:]) != (outputs, inputs):
            raise SfsunError(
                f"U must have shape (..., {outputs}, {inputs}), as the circuit has; got {tuple(of_matrices)}."
            )
        if of_grams is None:
            return
        if (emitters := self._setup.light.emitters) is None:
            raise SfsunError(
                "gram gives each photon a state of its own, but the experiment's light is a superposition, a mixture "
                "or the vacuum. Make the experiment with Photons."
            )
        if not emitters.second_is_alone:
            raise SfsunError(
                "gram cannot vary with g2_distinguishable=False, which needs one overlap for all pairs. Drop either."
            )
        sizes = sorted({emitters.photons, len(emitters.inputs)}, reverse=True)
        if tuple(of_grams[-2:]) not in [(size, size) for size in sizes]:
            shapes = " or ".join(f"(..., {size}, {size})" for size in sizes)
            raise SfsunError(
                f"gram must have shape {shapes}, with a row for each photon or occupied input; got {tuple(of_grams)}."
            )

    def _weights(self, weights: ArrayLike) -> Array:
        is_real = isinstance(weights, np.ndarray) and _is_plain(weights) and weights.dtype.kind != "c"
        array = np.asarray(weights) if is_real else arguments.real_array("weights", weights)
        try:
            return np.broadcast_to(array, array.shape[: -len(self._result_shape)] + self._result_shape)
        except ValueError:
            raise SfsunError(
                f"weights must broadcast against probabilities of shape {('...', *self._result_shape)}, got "
                f"{array.shape}.".replace("'", "")
            ) from None

    def _stack_shape(self, of_matrices: Sequence[int], of_grams: Sequence[int], *of_weights: Counts) -> Counts:
        stacks = [tuple(of_matrices[:-2]), tuple(of_grams[:-2]), *of_weights]
        try:
            return np.broadcast_shapes(*stacks) if any(stacks[1:]) else stacks[0]
        except ValueError:
            named = " and ".join(f"{shape} of {name}" for name, shape in zip(("U", "gram", "weights"), stacks) if shape)
            raise SfsunError(f"The stacks {named} do not broadcast. For every pair, give U[:, None].") from None


def _listed_outcomes(setup: Setup) -> Array:
    """For any circuit that loses as much as this one. An identity would keep all photons from an unwatched mode."""
    random, (outputs, inputs) = np.random.default_rng(0), setup.circuit.shape
    before, after = (np.linalg.qr(random.normal(size=(size, size)))[0] for size in (inputs, outputs))
    outcomes = setup.with_circuit(after @ setup.circuit @ before).job().require_fit().response.outcomes().array
    if not len(outcomes):
        raise SfsunError(
            "No outcome passes the experiment's herald and postselect. Select other counts or, if they need a photon "
            "to be lost, make the experiment with a lossy circuit."
        )
    return outcomes


def _without_rounded_loss(rows: Array, setup: Setup) -> Array:
    """A unitary in single precision loses or gains 10⁻⁷ of a photon, which would pass for a rare event."""
    matrices, inputs = rows.reshape(-1, *setup.circuit.shape).copy(), setup.light.inputs
    left, values, right = np.linalg.svd(matrices[:, :, inputs], full_matrices=False)
    values[np.abs(values - 1) < _SINGLE_ROUNDING] = 1
    matrices[:, :, inputs] = left * values[:, None] @ right
    return matrices.reshape(rows.shape)


def _is_plain(value: object) -> bool:
    return type(value) in (np.ndarray, np.memmap) and value.dtype.kind in "iufc"  # type: ignore[attr-defined]


def _allocated(shape: Counts, entries: int, kind: type) -> Array:
    count = math.prod(shape)
    if count * entries > _CHUNK_ENTRIES:
        memory = count * entries * np.dtype(kind).itemsize
        Cost(0, memory).require(f"The result for a stack of shape {shape}", "Take the stack in parts.")
    return np.zeros((count, entries), kind) if kind is complex else np.empty((count, entries))


def _chunks(stacked: Stacked, shape: Counts, **stacks: tuple[Array, int]) -> Iterator[tuple[int, int, list[Array]]]:
    """Ranges of the flat stack, with those rows of each array.

    Each comes with the number of axes of one of its rows.
    """
    count = math.prod(shape)
    entries = sum(math.prod(array.shape[-axes:]) for array, axes in stacks.values())
    size = max(min(_CHUNK_ENTRIES // entries, int(_CHUNK_SECONDS / stacked.program.seconds)), 64)
    for start in track(range(0, count, size), "Circuits", math.ceil(count / size)):
        stop = min(start + size, count)
        matrices, *others = (_rows(name, *stack, shape, start, stop) for name, stack in stacks.items())
        if stacks["U"][0].dtype in (np.float32, np.complex64) and stacked.sees_loss:
            matrices = _without_rounded_loss(matrices, stacked.setup)
        yield start, stop, [matrices, *others]


def _rows(name: str, array: Array, axes: int, shape: Counts, start: int, stop: int) -> Array:
    """As a `Program` takes them: flat, contiguous and finite. An array that is no stack gives its one row."""
    own, entries = array.shape[:-axes], math.prod(array.shape[-axes:])
    if math.prod(own) == 1:
        rows = array.reshape(1, entries)
    elif own == shape and (array.flags.c_contiguous or len(shape) == 1):
        rows = array.reshape(math.prod(shape), *array.shape[-axes:])[start:stop].reshape(stop - start, entries)
    else:
        places = np.unravel_index(np.arange(start, stop), shape)
        rows = np.broadcast_to(array, shape + array.shape[-axes:])[places].reshape(stop - start, entries)
    rows = np.require(rows, np.float64 if name == "weights" else np.complex128, ["C", "A", "W"])
    if not are_finite(rows.ravel().view(np.float64)):
        row, column = np.argwhere(~np.isfinite(rows))[0]
        entry = list(map(int, np.unravel_index(column, array.shape[-axes:])))
        with located(_entry(shape, start + row) if len(rows) > 1 else ""):
            what = "weights, the derivatives of your loss by the probabilities," if name == "weights" else name
            raise SfsunError(f"{what} must be finite, but its entry {entry} is {rows[row, column]}.")
    return rows


def _entry(shape: Counts, place: int) -> str:
    return f"At {list(map(int, np.unravel_index(place, shape)))} in the stack" if shape else ""


def _refused_if_unphysical(stacked: Stacked, fault: int, k: int, matrices: Array, grams: Array) -> tuple[Array, Array]:
    """Row k of both stacks, as matrices."""
    matrix, gram = (stack[min(k, len(stack) - 1)] for stack in (matrices, grams))
    matrix, gram = matrix.reshape(stacked.setup.circuit.shape), gram.reshape((math.isqrt(len(gram)),) * 2)
    if fault == Fault.GAIN:
        raise SfsunError(
            f"U has gain: its largest singular value on the occupied inputs is "
            f"{np.linalg.norm(matrix[:, stacked.setup.light.inputs], 2):.6g}, and the limit is {1 + SLACK}. Make it "
            "unitary after each step, or as the exponential of an anti-Hermitian matrix."
        )
    if fault == Fault.GRAM:
        raise SfsunError(
            f"gram must be Hermitian and positive with 1 on its diagonal, to within {SLACK}; got "
            f"{show(gram.round(4))}. Make it from unit vectors, as conj(V) @ V.T."
        )
    return matrix, gram
