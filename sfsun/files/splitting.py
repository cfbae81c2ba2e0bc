"""Splits a long text into cells, and numbers the distinct ones, without making a Python string of each."""

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.kernels import inner_kernel, kernel

_NEWLINE, _SPACE = ord("\n"), ord(" ")


def distinct_cells(text: str, separator: str) -> tuple[list[str], Array]:
    """The distinct cells, and the code of each cell in turn: 0 if empty, 2 for the first, and 1 after each line."""
    data = text.encode(errors="surrogatepass")
    codes, spans = _number_cells(np.frombuffer(data, np.uint8), ord(separator))
    return [data[start:end].decode(errors="surrogatepass") for start, end in zip(*spans.T.tolist())], codes


@kernel
def _number_cells(data: Array, separator: int) -> tuple[Array, Array]:
    """A hash table with linear probing. It holds codes, and `spans` has where each one's cell first stands."""
    size = 1 << int(np.log2(len(data)) + 1)  # at least twice the number of cells that are not empty
    table, spans = np.zeros(size, np.int32), np.empty((size + 2, 2), np.int32)
    codes = np.empty(2 * len(data), np.int32)
    count, next_code, start, digest = 0, 2, 0, 0
    for end, byte in enumerate(data):
        if byte != separator and byte != _NEWLINE:
            digest = (digest * 16777619 + byte) & 0xFFFFFFFF
            continue
        slot = (digest * 40503 >> 8) & (size - 1)
        while table[slot] and not _is_same(data, start, end, spans[table[slot], 0], spans[table[slot], 1]):
            slot = (slot + 1) & (size - 1)
        if end > start and not table[slot]:
            table[slot], spans[next_code, 0], spans[next_code, 1] = next_code, start, end
            next_code += 1
        if end > start or separator != _SPACE:  # a run of spaces is one separator
            codes[count] = table[slot] if end > start else 0
            count += 1
        if byte == _NEWLINE:
            codes[count] = 1
            count += 1
        start, digest = end + 1, 0
    return codes[:count], spans[2:next_code]


@inner_kernel
def _is_same(data: Array, start: int, end: int, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    k = 0
    while start + k < end and data[start + k] == data[other_start + k]:
        k += 1
    return start + k == end
