"""Runs independent tasks on a Dask cluster. Results come back in order, so they never depend on the workers."""

import hashlib
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import CancelledError, Future
from functools import cache
from pathlib import Path
from typing import Generic, Protocol, TypeVar, cast, runtime_checkable

from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError

_R = TypeVar("_R")
_TASKS_PER_THREAD = 4  # enough that no worker waits for its next task
_PATIENCE = 3  # seconds between two looks at whether any worker is left
_SAME_SFSUN = "Install the same sfsun on the scheduler and on all workers."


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
    if (status := getattr(client, "status", "running")) in ("closing", "closed"):
        raise SfsunError(f"client is {status}. Make a new dask.distributed.Client, or leave it out to run here.")
    return client


def on_cluster(client: Client, function: Callable[..., _R], tasks: Iterable[tuple]) -> Generator[_R, None, None]:
    """Arguments travel with each task and are never scattered, so Dask can redo whatever a lost worker held."""
    from sfsun.core.kernels import in_order

    threads = sum(checked_client(client).nthreads().values())
    ahead = _TASKS_PER_THREAD * max(threads, 2)
    return in_order(lambda task: cast("Future[_R]", _Task(client, function, task)), tasks, ahead)


class _Task(Generic[_R]):
    """A future of the cluster that says why it fails, or why it waits."""

    def __init__(self, client: Client, function: Callable[..., _R], arguments: tuple) -> None:
        self._client = checked_client(client)
        self._future = client.submit(_on_worker, _digest(), function, *arguments, pure=False)

    def cancel(self) -> None:
        self._future.cancel()

    def result(self) -> _R:
        try:
            return self._awaited()
        except CancelledError as error:
            raise SfsunError(f"The cluster gave up a task of this job ({error}). Check it, and run again.") from None
        except Exception as error:
            if type(error).__name__ == "KilledWorker":
                raise SfsunError(
                    "The cluster's workers died again and again on a task of this job. They may lack memory: give "
                    "them more, or lower SFSUN_MAX_GB there."
                ) from error
            is_unknown = isinstance(error, ImportError | AttributeError) and "sfsun" in str(error)
            if is_unknown or "deserializ" in str(error):
                raise SfsunError(f"The cluster cannot load this job ({error}). {_SAME_SFSUN}") from error
            raise

    def _awaited(self) -> _R:
        has_warned = False
        while not self._future.done():
            try:
                return self._future.result(timeout=_PATIENCE)
            except Exception as error:
                if type(error).__name__ != "TimeoutError":  # of which Python 3.10 has three
                    raise
                if not has_warned and not checked_client(self._client).nthreads():
                    warnings.warn("The cluster has no workers. The job waits for one to join.", stacklevel=2)
                    has_warned = True
        return self._future.result()


def _on_worker(digest: str, function: Callable[..., _R], *arguments: object) -> _R:
    if digest != _digest():
        raise SfsunError(f"A worker of the cluster has another sfsun, whose results may differ. {_SAME_SFSUN}")
    return function(*arguments)


@cache
def _digest() -> str:
    """A digest of the source, which can differ where the version numbers do not."""
    package = Path(__file__).parents[1]
    sources = sorted(path.read_bytes().replace(b"\r", b"") for path in package.rglob("*.py"))
    return hashlib.sha256(b"\0".join(sources)).hexdigest()
