"""PyTorch tensors and JAX arrays through a `ProbabilityFunction`.

The numbers and the gradients are ours, in double precision on the processor. These wrappers only hand them over, and
tell each library how to batch the call. A library is imported only once one of its arrays has arrived.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

from sfsun.core import arguments, external
from sfsun.core.errors import SfsunError

if TYPE_CHECKING:
    from sfsun.experiments.probability_function import ProbabilityFunction

Tensor: TypeAlias = Any  # of either library
Bridge: TypeAlias = "Callable[[ProbabilityFunction, Any, Any], Tensor]"

_ONLY_FIRST = "A probability function has first derivatives only, by a reverse pass. Take differences of its gradient."


def bridge_for(U: object, gram: object) -> Bridge | None:
    """None if neither is an array of these libraries."""
    if type(U) is np.ndarray and (gram is None or type(gram) is np.ndarray):
        return None
    has_torch, has_jax = (
        any(_holds(each, *kind) for each in (U, gram)) for kind in (("torch", "Tensor"), ("jax", "Array"))
    )
    if has_torch and has_jax:
        raise SfsunError("One of U and gram is a PyTorch tensor and the other a JAX array. Give both in one library.")
    return _through_torch if has_torch else _through_jax if has_jax else None


def _holds(value: object, module: str, name: str) -> bool:
    if isinstance(value, list | tuple) and any(_holds(entry, module, name) for entry in value):
        raise SfsunError(f"U or gram is a list of {module} arrays, whose gradients would be lost. Stack them into one.")
    return external.is_instance(value, module, name)


def _broadcast(f: ProbabilityFunction, broadcast_to: Callable[..., Tensor], arrays: list[Tensor]) -> list[Tensor]:
    """U, and gram if it is there, with one stack. The library then adds up the gradients of what was repeated."""
    of_matrices, of_grams = arrays[0].shape, arrays[1].shape if len(arrays) > 1 else None
    f._require_shapes(of_matrices, of_grams)
    shape = f._stack_shape(of_matrices, of_grams or ())
    return [broadcast_to(array, (*shape, *array.shape[-2:])) for array in arrays]


def _gradients(f: ProbabilityFunction, weights: np.ndarray, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """One for each of U and gram, in its type."""
    found = f.gradient(arrays[0], weights, *arrays[1:])
    gradients = found if len(arrays) > 1 else [found]
    return tuple(each if np.iscomplexobj(array) else each.real for each, array in zip(gradients, arrays))


def _through_torch(f: ProbabilityFunction, U: Any, gram: Any) -> Tensor:
    import torch

    # The compiler could not trace our kernels.
    return (torch.compiler.disable(_with_tensors) if torch.compiler.is_compiling() else _with_tensors)(f, U, gram)


def _with_tensors(f: ProbabilityFunction, U: Any, gram: Any) -> Tensor:
    import torch

    given = {"U": U} if gram is None else {"U": U, "gram": gram}
    device = next(each.device for each in given.values() if torch.is_tensor(each))
    tensors = [
        each if torch.is_tensor(each) else torch.tensor(arguments.complex_array(name, each), device=device)
        for name, each in given.items()
    ]
    return _torch_function().apply(f, *_broadcast(f, torch.broadcast_to, tensors))


@functools.cache
def _torch_function() -> Any:
    import torch

    def batched(function: Any, info: Any, axes: tuple[int | None, ...], f: object, *tensors: Tensor) -> Tensor:
        """For `vmap`: its axis becomes the first of each stack."""
        stacks = (
            tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
            for tensor, axis in zip(tensors, axes[1:])
        )
        return function.apply(f, *stacks)

    class Probabilities(torch.autograd.Function):
        @staticmethod
        def forward(f: ProbabilityFunction, *tensors: Tensor) -> Tensor:
            kind = functools.reduce(torch.promote_types, (tensor.real.dtype for tensor in tensors), torch.float32)
            return torch.from_numpy(f(*map(_from_torch, tensors))).to(tensors[0].device, kind)

        @staticmethod
        def setup_context(context: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
            context.f = inputs[0]
            context.save_for_backward(*inputs[1:])

        @staticmethod
        def backward(context: Any, weights: Tensor) -> tuple[Tensor, ...]:
            return None, *Gradients.apply(context.f, weights, *context.saved_tensors)

        @staticmethod
        def jvp(context: Any, *tangents: Tensor) -> NoReturn:
            raise SfsunError(_ONLY_FIRST)

        @staticmethod
        def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
            return batched(Probabilities, info, axes, *inputs), 0

    class Gradients(torch.autograd.Function):
        """A function of its own, so that `vmap` can batch the backward pass too."""

        @staticmethod
        def forward(f: ProbabilityFunction, weights: Tensor, *tensors: Tensor) -> tuple[Tensor, ...]:
            gradients = _gradients(f, *map(_from_torch, (weights, *tensors)))
            return tuple(torch.from_numpy(each).to(like.device, like.dtype) for each, like in zip(gradients, tensors))

        @staticmethod
        def setup_context(context: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
            """There is nothing to keep, as it has no derivative."""

        @staticmethod
        def backward(context: Any, *weights: Tensor) -> NoReturn:
            raise SfsunError(_ONLY_FIRST)

        @staticmethod
        def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
            return batched(Gradients, info, axes, *inputs), 0

    return Probabilities


def _from_torch(tensor: Tensor) -> np.ndarray:
    """NumPy has no type for some of the shorter floats."""
    return (tensor.float() if tensor.element_size() < 4 else tensor).numpy(force=True)


def _through_jax(f: ProbabilityFunction, U: Any, gram: Any) -> Tensor:
    import jax
    import jax.numpy as jnp

    def call(function: Callable[..., Any], results: Any, *arrays: Tensor) -> Any:
        """Under `jit` or `vmap` by a callback. Otherwise directly, so that an error arrives as it was raised."""

        def typed(*arrays: Tensor) -> Any:
            found = function(*(np.asarray(each, np.float32 if each.itemsize < 4 else None) for each in arrays))
            return jax.tree.map(lambda each, like: np.asarray(each, like.dtype), found, results)

        if any(isinstance(array, jax.core.Tracer) for array in arrays):
            return jax.pure_callback(typed, results, *arrays, vmap_method="broadcast_all")
        return jax.tree.map(jnp.asarray, typed(*arrays))

    @jax.custom_vjp
    def probabilities(*arrays: Tensor) -> Tensor:
        kind = jnp.finfo(jnp.result_type(*arrays, jnp.float32)).dtype
        return call(f, jax.ShapeDtypeStruct(arrays[0].shape[:-2] + f._result_shape, kind), *arrays)

    def backward(arrays: tuple[Tensor, ...], weights: Tensor) -> tuple[Tensor, ...]:
        results = tuple(jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays)
        gradients = call(functools.partial(_gradients, f), results, weights, *arrays)
        return tuple(map(jnp.conj, gradients))  # JAX takes ∂/∂Re − i ∂/∂Im

    probabilities.defvjp(lambda *arrays: (probabilities(*arrays), arrays), backward)
    given = {"U": U} if gram is None else {"U": U, "gram": gram}
    arrays = [
        each if isinstance(each, jax.Array) else arguments.complex_array(name, each) for name, each in given.items()
    ]
    return probabilities(*_broadcast(f, jnp.broadcast_to, [1.0 * array for array in arrays]))
