"""Runs independent tasks on a Dask cluster. Results come back in order, so they never depend on the workers."""

from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Future
from typing import Protocol, TypeVar, runtime_checkable

from sfsun.arguments import show
from sfsun.errors import SfsunError

_R = TypeVar("_R")
_TASKS_PER_THREAD = 4  # enough that no worker waits for its next task


@runtime_checkable
class Client(Protocol):
    """What we use of a `dask.distributed.Client`."""

    @property
    def submit(self) -> Callable[..., Future]: ...

    @property
    def nthreads(self) -> Callable[[], Mapping[str, int]]: ...


def checked_client(client: object) -> Client:
    if not isinstance(client, Client):
        raise SfsunError(f"client must be a dask.distributed.Client, got {show(client)}.")
    return client


def on_cluster(client: Client, function: Callable[..., _R], tasks: Iterable[tuple]) -> Generator[_R, None, None]:
    """Arguments travel with each task and are never scattered, so Dask can redo whatever a lost worker held."""
    from sfsun.compiled.threads import in_order

    threads = sum(checked_client(client).nthreads().values())
    ahead = _TASKS_PER_THREAD * max(threads, 2)
    return in_order(lambda task: client.submit(function, *task, pure=False), tasks, ahead)
