"""The named arrays that one file holds."""

from dataclasses import dataclass, field

from sfsun.core.arguments import Array
from sfsun.files.text import unpacking_limit


@dataclass
class Variables:
    """`arrays` are numeric and dense. `unread` gives the reason for each variable that may hold numbers too, but
    cannot be read, so that nobody picks another in its place without asking. Text and functions are in neither.
    """

    arrays: dict[str, Array] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)
    too_large: set[str] = field(default_factory=set)  # those of the unread that only lacked room
    _unpacked: int = 0

    def admit(self, name: str, size: int) -> bool:
        """Whether there is room to unpack `size` more bytes. If not, the variable is noted as unread."""
        limit = unpacking_limit()
        if self._unpacked + size > limit:
            self.unread[name] = f"the file would unpack to more than the limit of {limit >> 20} MiB"
            self.too_large.add(name)
            return False
        self._unpacked += size
        return True
