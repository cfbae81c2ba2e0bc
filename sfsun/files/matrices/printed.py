"""A matrix in text. What a program printed around the numbers is taken away, and the rest is a plain table."""

import re

from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError
from sfsun.files import grid
from sfsun.files.grid import SPACES, Row
from sfsun.files.matrices.cells import count_numbers, require_size, table_of
from sfsun.files.matrices.layouts import Table
from sfsun.files.text import FilePath, in_pieces

_SAMPLED_ROWS = 12  # from the end, where no title is
_LONGEST_CELL = 200  # characters
_RAGGED, _RECTANGULAR, _SQUARE = range(3)
# The tall brackets of Perceval's pdisplay and SymPy's pprint, a line under a header, Markdown's fence, and a prompt.
_DECORATION = re.compile(
    r"[⎡⎢⎣⎤⎥⎦]|^(?=.*[-=]{3})[ \t|:+=-]+$|^```\w*$|^In ?\[\d+\]:.*|^Out ?\[\d+\] *[:=]", re.MULTILINE
)
_COMMON_FACTOR = re.compile(
    r"^[ \t]*(?:Common scale factor is +(\d\.\d+e[+-]\d+)|(\d\.\d+e[+-]\d+) +\*) *$", re.MULTILINE
)
_COLUMNS = re.compile(r"^[ \t]*Columns? (\d+)(?: (?:through|and) (\d+))?:? *$", re.MULTILINE)
_OPENING = re.compile(r"(?:\s|[#%].*\n)*(?:[A-Za-z][\w ]*[=:]\s*)?(?P<call>[\w.]+\()?(?=[\[{])")  # U = np.array([
_END_OF_CALL = re.compile(r"(,\s*dtype=[\w.]+)?\)$")
_PADDED_SIGN = re.compile(r"(?<=[\d.]) +(?=[+-][\d.,]+(?:[eE][+-]?\d+)?[ij])")


def parse_text(text: str, path: FilePath) -> Table:
    if text.startswith("%%MatrixMarket"):
        raise SfsunError(f"{path} is a Matrix Market file. Pass the array that scipy.io.mmread makes of it.")
    text = _one_row_per_line(_DECORATION.sub("", text), path)
    factor, text = _without_common_factor(text)
    text, columns = _with_whole_rows(text, path)
    lengths = [len(line) for line in text.split("\n") if line.strip()]
    require_size(len(lengths), max(lengths, default=0) // _LONGEST_CELL, path)
    table = table_of(_rows(text, path), f"{path}, line", str(path))
    if columns not in (None, table.values.shape[1]):
        raise SfsunError(f"{path} announces {columns} columns, but has {table.values.shape[1]}. Print it again, whole.")
    return table if factor == 1 else Table(factor * table.values, table.doubt)


def _rows(text: str, path: FilePath) -> list[Row]:
    """A mark may also stand inside numbers that spaces separate, as the commas of `0,5+0,25j -1,5` do."""
    separator = grid.separator_of(text)
    if separator != SPACES:
        end = "\n".join(text.rstrip().rsplit("\n", _SAMPLED_ROWS)[-_SAMPLED_ROWS:])
        if _sound_rows(_split(end, separator, path)) >= _sound_rows(_split(end, SPACES, path)):
            return _split(text, separator, path)

    # `0.5 -0.5j` is one number where NumPy padded it and two elsewhere; the shape of the whole tells which.
    apart = _split(text, SPACES, path)
    joined = _split(_PADDED_SIGN.sub("", text), SPACES, path) if _PADDED_SIGN.search(text) else apart
    if joined == apart:
        return apart
    if _regularity(apart) == _regularity(joined) == _RECTANGULAR:
        number = next(a[0] for a, b in zip(apart, joined) if a != b)
        raise SfsunError(f"{path}, line {number}: 'a -bj' may be one number or two. Separate the entries by commas.")
    return apart if _regularity(apart) > _regularity(joined) else joined


def _split(text: str, separator: str, path: FilePath) -> list[Row]:
    if separator == SPACES:  # those inside a number, as in `1 + 2 I` and `( 1+2j )`, do not separate
        text = re.sub(r" ?([+*-]) ", r"\1", re.sub(r"[ \t]+", " ", text)).replace("( ", "(").replace(" )", ")")
        text = re.sub(r"(?<=[\d.]) (?=I\b)", "", text)
    return list(grid.of_text(lambda: in_pieces(text), separator, str(path)).rows())


def _sound_rows(rows: list[Row]) -> int:
    """How many are several numbers, after a label at most."""
    filled = [list(filter(None, cells)) for _, cells in rows]
    after_label = [cells[1:] if len(cells) > 2 else cells for cells in filled]
    return sum(count_numbers(cells) == len(cells) > 1 for cells in after_label)


def _regularity(rows: list[Row]) -> int:
    counts = [count_numbers(cells) for _, cells in rows]
    widths = [count for count, (_, cells) in zip(counts, rows) if count == len(cells)]
    widths = widths or [count for count in counts if count > 1]  # every row has a label
    if len(set(widths)) != 1:
        return _RAGGED
    return _SQUARE if widths[0] == len(widths) else _RECTANGULAR


def _one_row_per_line(text: str, path: FilePath) -> str:
    """Drop the brackets of a matrix printed by NumPy, SymPy, MATLAB or Mathematica."""
    opening = _OPENING.match(text)
    if not opening:
        return text
    blank_lines = "\n" * opening[0].count("\n")  # keeps the numbers of the lines
    body = re.sub(r"\b(Sqrt|Exp|Sin|Cos)\[([^\[\]]*)\]", r"\1(\2)", text[opening.end() :])
    body = re.sub(r"^\s*[#%].*", "", body, flags=re.MULTILINE).rstrip().removesuffix(";")
    if opening["call"]:
        body = _END_OF_CALL.sub("", body)
    after = body[max(body.rfind("]"), body.rfind("}")) + 1 :]
    if after.strip().startswith(("*", "/", ".", "'", "+", "-", "^")) and after != body:
        raise SfsunError(f"{path}: {show(after)} follows the matrix's last bracket. Work it into the entries.")
    if re.match(r"[\[{]\s*[\[{]", body):  # each row has its brackets, and may run over several lines
        rows = re.sub(r"[\[{][^\[\]{}]*[\]}]", lambda row: row[0].replace("\n", " "), body)
        body = re.sub(r"[\]}][ ,]*\n?", "\n", rows)
    elif body.count("[") == 1:  # MATLAB's semicolons
        body = re.sub(r"; *\n?", "\n", body)
    return blank_lines + re.sub(r"[\[\]{}]", "", body)


def _without_common_factor(text: str) -> tuple[float, str]:
    """MATLAB prints small or large entries below a line such as `1.0e-03 *`, and Octave may."""
    found = _COMMON_FACTOR.search(text)
    above = [line.split() for line in text[: found.start()].split("\n")] if found else []
    if not found or any(count_numbers(words) == len(words) > 0 for words in above):  # reading stops at a second matrix
        return 1, text
    return float(found[1] or found[2]), text[: found.start()] + text[found.end() :]


def _with_whole_rows(text: str, path: FilePath) -> tuple[str, int | None]:
    """MATLAB prints a wide matrix in parts, each below a line such as `Columns 1 through 4`. Also gives their end."""
    above, *rest = _COLUMNS.split(text)
    if not rest:
        return text, None
    firsts, lasts = list(map(int, rest[::3])), [int(last or first) for first, last in zip(rest[::3], rest[1::3])]
    parts = [part.strip("\n ").split("\n") for part in rest[2::3]]
    if firsts != [1, *(last + 1 for last in lasts[:-1])] or len(set(map(len, parts))) > 1:
        raise SfsunError(f"{path}: its groups of columns do not make one matrix. Print it again, whole and by itself.")
    blank_lines = "\n" * (len(rest[2]) - len(rest[2].lstrip("\n")))
    return above + blank_lines + "\n".join(map("  ".join, zip(*parts))), lasts[-1]
