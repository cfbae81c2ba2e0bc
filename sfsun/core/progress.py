"""Progress bars on long work and word of a wait, shown only where a user asked for them."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

_T = TypeVar("_T")
_QUIET_SECONDS = 0.5  # quicker loops never draw a bar

_bars: ContextVar[list[Progress] | None] = ContextVar("sfsun_progress", default=None)
# What each open `show_progress` block has mentioned. It is no context variable, since kernels compile on any thread.
_mentioned: list[set[str]] = []


@contextmanager
def show_progress() -> Iterator[None]:
    """Inside this block, long calculations draw a progress bar on standard error, if that is a terminal or notebook.

    A line there also says when a first use compiles.

    >>> import sfsun
    >>> with sfsun.show_progress():
    ...     len(sfsun.boson_basis(sfsun.Irrep(dynkin=(2, 2))))
    27
    """
    bars: list[Progress] = []
    token = _bars.set(bars)
    _mentioned.append(set())
    try:
        yield
    finally:
        _mentioned.pop()
        _bars.reset(token)
        _remove(bars)


def mention(sentence: str) -> None:
    """Tell the user why nothing seems to happen, once in a `show_progress` block."""
    for said in _mentioned[:1]:
        if sentence not in said:
            said.add(sentence)
            print(sentence, file=sys.stderr, flush=True)


def track(items: Iterable[_T], description: str, total: int, size: Callable[[_T], int] | None = None) -> Iterator[_T]:
    """Yield `items`, each worth `size(item)` or 1 of `total`. There is one bar at a time: the first loop to be slow."""
    bars = _bars.get()
    if bars is None or total < 2:
        yield from items
        return
    started, done, bar = time.monotonic(), 0, None
    try:
        for item in items:
            yield item
            done += size(item) if size else 1
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)
            elif not bars and done < total and time.monotonic() - started > _QUIET_SECONDS:
                bars.append(bar := _new_bar(description, total, done))
    finally:
        if bar is not None:
            _remove(bars)


def _new_bar(description: str, total: int, done: int) -> Progress:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    bar.add_task(description, total=total, completed=done)
    if console.is_terminal or console.is_jupyter:
        bar.start()
    return bar


def _remove(bars: list[Progress]) -> None:
    if bars and (bar := bars.pop()).live.is_started:
        bar.stop()
