"""Runs the readers of binary files in a second process.

On a damaged file SciPy's MATLAB reader can crash the interpreter, HDF5 can loop for ever, and any of them may inflate
a few bytes into gigabytes. A second process can be given a memory limit, and be ended on Ctrl-C or when time is up.
It is kept for the next file, since starting it takes far longer than reading a matrix.

Only our own requests and answers are pickled. A file travels as plain bytes.
"""

import atexit
import contextlib
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeVar

from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import max_memory, max_seconds
from sfsun.files.text import FilePath

T = TypeVar("T")

_START = "import sys; sys.path[:] = sys.argv[1:]; from sfsun.files.worker import serve; serve()"
_STARTING_SECONDS = 30.0  # for Python and a reader's imports, from a slow network disk
_GLANCE_SECONDS = 0.1  # between looks at the clock and at Ctrl-C
_BYTES_PER_SECOND = 2e4  # a tenth of the rate of the slowest reader, openpyxl
_LEAST_MEMORY = 3e7  # bytes in which any small file can be read
_WORKERS_SHARE = 0.5  # of the memory limit: the answer is held by both processes

_lock = threading.Lock()
_workers: dict[int, subprocess.Popen[bytes]] = {}  # by the process that owns one, as a fork must not share it


def read_apart(reader: Callable[[bytes, str], T], data: bytes, path: FilePath, kind: str, *libraries: str) -> T:
    """`reader(data, path)`, whose every failure is an `SfsunError`.

    `kind` names the format in messages. `libraries` are the modules that the reader needs, which are imported before
    the memory limit is set.
    """
    seconds = _STARTING_SECONDS + min(len(data) / _BYTES_PER_SECOND, max_seconds())
    request = (reader, libraries, data, os.fspath(path), _WORKERS_SHARE * max_memory())
    with _lock:
        answer = _ask(request, seconds)
    if isinstance(answer, SfsunError):
        raise answer
    if isinstance(answer, MemoryError):
        raise SizeError(
            f"{path} is damaged, or unpacks to more than the memory limit of {max_memory() / 1e9:.2g} GB. "
            "Save the data again by itself, or raise SFSUN_MAX_GB."
        )
    if isinstance(answer, Exception):
        raise SfsunError(f"{path} is a damaged {kind} file ({answer}). Save it again.")
    return answer  # type: ignore[return-value]


def _ask(request: object, seconds: float) -> object:
    """A thread waits on the pipes, since Ctrl-C does not interrupt such a wait on every system."""
    worker = _running_worker()
    deadline = time.monotonic() + seconds
    with ThreadPoolExecutor(1) as thread:
        try:
            answer = thread.submit(_exchange, worker, request)
            while not wait([answer], _GLANCE_SECONDS).done:
                if time.monotonic() > deadline:
                    worker.kill()
            return answer.result()
        except (EOFError, OSError, pickle.UnpicklingError):
            _stop()
            return RuntimeError("it made the reader crash or hang")
        except BaseException:  # Ctrl-C
            _stop()
            raise


def _exchange(worker: subprocess.Popen[bytes], request: object) -> object:
    assert worker.stdin and worker.stdout
    pickle.dump(request, worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


def _running_worker() -> subprocess.Popen[bytes]:
    owner = os.getpid()
    if owner in _workers and _workers[owner].poll() is not None:
        _stop()
    if owner not in _workers:
        _workers[owner] = subprocess.Popen(
            [sys.executable, "-c", _START, str(Path(__file__).parents[2]), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    return _workers[owner]


@atexit.register
def _stop() -> None:
    if worker := _workers.pop(os.getpid(), None):
        worker.kill()
        with contextlib.suppress(OSError), worker:  # closes the pipes, and waits
            pass


def serve() -> None:
    """The second process: answers requests until its input closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the owner decides what Ctrl-C ends
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        try:
            answer = _answer(*pickle.load(sys.stdin.buffer))
        except EOFError:
            return
        _limit_memory(None)
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        del answer


def _answer(
    reader: Callable[[bytes, str], object], libraries: tuple[str, ...], data: bytes, path: str, memory: float
) -> object:
    for library in libraries:
        try:
            importlib.import_module(library)
        except Exception as error:
            return SfsunError(f"Reading {path} needs {library}, which fails to import ({error}). Install it again.")
    _limit_memory(max(memory, _LEAST_MEMORY))
    try:
        return reader(data, path)
    except SfsunError as error:
        return error
    except MemoryError:
        return MemoryError()
    except Exception as error:  # damage raises anything from KeyError to zlib.error
        return RuntimeError(str(error)[:200] or type(error).__name__)


def _limit_memory(more: float | None) -> None:
    """Let this process grow by `more` bytes, or freely. Only Linux enforces such a limit."""
    if sys.platform != "linux":
        return
    import resource

    ceiling = resource.getrlimit(resource.RLIMIT_AS)[1]
    limit = ceiling
    if more is not None:
        held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limit = int(min(held + more, sys.maxsize if ceiling == resource.RLIM_INFINITY else ceiling))
    resource.setrlimit(resource.RLIMIT_AS, (limit, ceiling))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash leaves no core file behind
