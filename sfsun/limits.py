"""Size estimates, and the refusal of jobs that would not fit."""

import math
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from sfsun.errors import SfsunError, SizeError

MAX_MODES = 2048
MAX_PHOTONS = 1000
MAX_FILE_BYTES = 256 * 2**20

_DEFAULT_SECONDS = 600.0
_ASSUMED_MEMORY = 8e9  # where the system does not tell


@dataclass(frozen=True)
class Cost:
    """A rough estimate, good to a factor of a few on a laptop."""

    seconds: float
    memory: float

    @classmethod
    def of(cls, steps: float, per_second: float, memory: float) -> "Cost":
        """From counts that may be integers too large for a float."""
        return cls(min(steps, 1e300) / per_second, float(min(memory, 1e300)))

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.memory, other.memory))

    def holding(self, memory: float) -> "Cost":
        """With so many more bytes in use throughout. In a sum of costs, each job frees its memory for the next."""
        return Cost(self.seconds, self.memory + float(min(memory, 1e300)))

    def __str__(self) -> str:
        return f"about {self.memory / 1e9:.2g} GB and {_duration(self.seconds)}"

    @property
    def fits(self) -> bool:
        return self.memory <= max_memory() and self.seconds <= max_seconds()

    def require(self, job: str, instead: str) -> None:
        """Refuse `job` unless it fits; `instead` tells the user what to do."""
        if not self.fits:
            raise SizeError(
                f"{job} would take {self}; the limits are {max_memory() / 1e9:.2g} GB and {_duration(max_seconds())}. "
                f"{instead} (The environment variables SFSUN_MAX_GB and SFSUN_MAX_SECONDS move the limits.)"
            )


def max_memory() -> float:
    return _setting("SFSUN_MAX_GB", _machine_memory() / 2e9) * 1e9


def max_seconds() -> float:
    return _setting("SFSUN_MAX_SECONDS", _DEFAULT_SECONDS)


def show_count(count: int) -> str:
    """An integer of any size, short enough for a message."""
    return f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"


def _setting(name: str, default: float) -> float:
    text = os.environ.get(name)
    try:
        value = float(text) if text else default
    except ValueError:
        value = math.nan
    if not value > 0:
        raise SfsunError(f"{name} must be a positive number, got {text!r}; correct it or unset it.")
    return value


@cache
def _machine_memory() -> float:
    try:
        memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
    try:
        return min(memory, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory


def _duration(seconds: float) -> str:
    for unit, length in (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"
