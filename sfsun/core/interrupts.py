"""Keeps Ctrl-C working during one long call into compiled code.

Python handles a signal only between its own steps, on the main thread. So the long call runs on another thread, and
the main one waits.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from sfsun.core.arguments import Array

_T = TypeVar("_T")

PROMPT_SECONDS = 0.1  # work this short may hold up an interrupt
_POLL_SECONDS = 0.1  # on Windows a wait without a time-out cannot be interrupted


def interruptible(call: Callable[[], _T], seconds: float) -> _T:
    """The result of `call`, which takes about `seconds` and releases the GIL, as LAPACK and our kernels do.

    After an interrupt the call is abandoned: it runs to its end unless it watches a `stop_flag`, but does not keep
    the process alive.
    """
    if seconds < PROMPT_SECONDS:
        return call()
    future: Future[_T] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="sfsun", daemon=True).start()
    return wait_for(future)


def wait_for(future: "Future[_T]") -> _T:
    finished = threading.Event()
    future.add_done_callback(lambda _: finished.set())
    while not finished.wait(_POLL_SECONDS):
        pass
    return future.result()


@contextmanager
def stop_flag() -> Iterator[Array]:
    """One byte that turns to 1 when the block is left. A kernel that cannot be cut into short slices watches it."""
    flag = np.zeros(1, np.uint8)
    try:
        yield flag
    finally:
        flag[0] = 1
