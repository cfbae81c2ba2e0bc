"""Size estimates, and the refusal of jobs that would not fit."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

from sfsun.core.errors import SfsunError, SizeError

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
        """So many `steps`, at the rate `per_second`, in `memory` bytes. The counts may be too large for a float."""
        return cls(min(steps, 1e300) / per_second, float(min(memory, 1e300)))

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.memory, other.memory))

    def holding(self, memory: float) -> "Cost":
        """With so many more bytes in use throughout. In a sum of costs, each job frees its memory for the next."""
        return Cost(self.seconds, self.memory + float(min(memory, 1e300)))

    def __str__(self) -> str:
        """An estimate may be of only the memory, or only the time."""
        memory = _gigabytes(self.memory) if self.memory > 0 else ""
        time = _duration(self.seconds) if self.seconds > 0 else ""
        return f"about {' and '.join(filter(None, [memory, time])) or 'no time'}"

    @property
    def fits(self) -> bool:
        return self.memory <= max_memory() and self.seconds <= max_seconds()

    def require(self, job: str, instead: str) -> None:
        """Refuse `job` unless it fits; `instead` tells the user what to do."""
        if not self.fits:
            raise SizeError(
                f"{job} would take {self}; the limits are {_gigabytes(max_memory())} and {_duration(max_seconds())}. "
                f"{instead} (The environment variables SFSUN_MAX_GB and SFSUN_MAX_SECONDS move the limits.)"
            )


def max_memory() -> float:
    """In bytes; by default half of what this process may use."""
    allowed = _address_space()
    return min(_setting("SFSUN_MAX_GB", min(_machine_memory(), allowed) / 2e9) * 1e9, allowed)


def max_seconds() -> float:
    return _setting("SFSUN_MAX_SECONDS", _DEFAULT_SECONDS)


def settings() -> tuple[str | None, str | None]:
    """The limits as the user has set them. This is quicker than to work them out."""
    return os.environ.get("SFSUN_MAX_GB"), os.environ.get("SFSUN_MAX_SECONDS")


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
    return min([_installed_memory(), *_cgroup_limits(Path("/proc/self"))])


def _address_space() -> float:
    """What `ulimit -v` and `ulimit -d` allow, which batch systems set."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)


def _installed_memory() -> float:
    with suppress(AttributeError, ValueError, OSError):
        pages = os.sysconf("SC_PHYS_PAGES")
        if pages > 0:
            return float(pages * os.sysconf("SC_PAGE_SIZE"))
    try:
        import psutil  # a dependency on Windows, which has no sysconf
    except ImportError:
        return _ASSUMED_MEMORY
    return float(psutil.virtual_memory().total)


def _cgroup_limits(process: Path) -> Iterator[float]:
    """The memory limits of a container or a batch job: of the process's control group and of each one above it."""
    for folder in _cgroup_folders(process):
        for name in ("memory.max", "memory.limit_in_bytes"):  # of cgroup v2, and of v1
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield float((folder / name).read_text())


def _cgroup_folders(process: Path) -> Iterator[Path]:
    try:
        memberships = (process / "cgroup").read_text(errors="replace")
        mounts = (process / "mountinfo").read_text(errors="replace")
    except OSError:
        return
    # A line is "id:controllers:group", and that of v2 names no controllers.
    groups = re.findall(r"^\d+:(?:(?:\S*,)?memory(?:,[^:]*)?)?:(.*)$", memberships, re.MULTILINE)
    # A line is "id parent device root place ... - type ...": the group `root` appears as the folder `place`.
    for root, place in re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .* - cgroup2? ", mounts, re.MULTILINE):
        yield Path(place)
        for group in map(PurePosixPath, groups):
            for above in (group, *group.parents):
                if above.is_relative_to(root):
                    yield place / Path(above.relative_to(root))


def _gigabytes(size: float) -> str:
    rounded = float(f"{size / 1e9:.2g}")
    return f"{rounded:,.0f} GB" if 10 <= rounded < 1e9 else f"{rounded:.2g} GB"


def _duration(seconds: float) -> str:
    for unit, length in (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"
