"""Progress bars on long work, shown only where a user asked for them."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_T = TypeVar("_T")
_QUIET_SECONDS = 0.5  # quicker loops never draw a bar

_wanted: ContextVar[bool] = ContextVar("sfsun_progress", default=False)


@contextmanager
def show_progress() -> Iterator[None]:
    """Inside this block, long calculations draw a progress bar on standard error, if that is a terminal or notebook.

    >>> import sfsun
    >>> with sfsun.show_progress():
    ...     len(sfsun.boson_basis(sfsun.Irrep(dynkin=(2, 2))))
    27
    """
    token = _wanted.set(True)
    try:
        yield
    finally:
        _wanted.reset(token)


def track(items: Iterable[_T], description: str, total: int, size: Callable[[_T], int] | None = None) -> Iterator[_T]:
    """Yield `items`, each worth `size(item)` or 1 of `total`. The outermost tracked loop owns the bar."""
    if total < 2 or not _wanted.get():
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=total)
    started = time.monotonic()
    _wanted.set(False)
    try:
        for item in items:
            yield item
            bar.advance(task, size(item) if size else 1)
            if time.monotonic() - started > _QUIET_SECONDS and (console.is_terminal or console.is_jupyter):
                bar.start()
    finally:
        _wanted.set(True)
        if bar.live.is_started:
            bar.stop()
