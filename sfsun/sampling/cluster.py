"""Runs independent tasks on a Dask cluster. Results come back in order, so they never depend on the workers."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from sfsun.arguments import show
from sfsun.compiled.threads import in_order
from sfsun.errors import SfsunError

_TASKS_PER_THREAD = 4


def on_cluster(client: Any, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    """Arguments travel with each task and are never scattered, so Dask can redo whatever a lost worker held."""
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise SfsunError(f"client must be a dask.distributed.Client, got {show(client)}.")
    ahead = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 2)
    return in_order(lambda task: client.submit(function, *task, pure=False), tasks, ahead)
