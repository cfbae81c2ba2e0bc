"""What other programs print and serialise: Python's containers, Perceval's strings and tables, lightworks' states."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError
from sfsun.counts.cells import Role, outcome_numbers, role_named
from sfsun.counts.readings import Source
from sfsun.counts.request import Request
from sfsun.files import grid, perceval, text

_PRINTED = re.compile(
    r"""\s*(?:$|(?:[\w.]+\(?)?[\[{]\s*(?:$|[(\[{|'"}\]]|lightworks)|\|[\d,]+> ->|\+-|"?:PCVL:|"?pcvlar)"""
)
_CONTAINER = re.compile(
    r"\s*(?:(?P<type>[\w.]+)\(?)?[\[{](?=\s*[(\[|'\"])(?P<entries>.*)[\]}]\)?\s*",
    re.DOTALL,
)
_NEXT_ENTRY = re.compile(r", (?=[(\[|'\"])")
_PERCEVAL_JOB = re.compile(r"\s*\{'results': (?P<results>.*?[\]}])(?P<extras>(?:, '\w+': [-+.\de]+)*)\}\s*", re.DOTALL)
_LIGHTWORKS_STATE = re.compile(r"lightworks\.State\((\|[^|>]*>)\)")
_LIGHTWORKS_COUNTS = re.compile(r"\s*(?P<input>\|[\d,]+>) -> (?P<entries>\|.*)\s*")
_BRACKETS = re.compile(r"[(\[{|\"].*[)\]}>⟩\"]")
_DECIMAL_COMMA = re.compile(
    rf"([\w &+-]*\w|{_BRACKETS.pattern}) +(\d{{1,9}}),\d+(?:,\d\d\d)*(?:\.\d+)?(?:[eE][+-]?\d+| ?%)?"
)
_WORD = re.compile(r'"[^"]*"|[(\[][^)\]]*[)\]]|\S+')
_BOX_RULE = re.compile(r"\s*\+-[-+]*\n")
_CLOSED_FORM = re.compile(
    r"(?:(?P<times>\d{1,9})\*?)?(?:sqrt\((?P<root>\d{1,9})\)|(?P<pi>pi))?(?:/(?P<over>[1-9]\d{0,8}))?(?P<power>e-\d+)?"
)

_KINDS = {"BSCount": "counts", "BSSamples": "samples", "BSDistribution": "probabilities"}
_STATES = ("BasicState", "FockState", "NoisyFockState", "AnnotatedFockState")
_ALL_KEPT = 1e-9  # a performance this close to 1 is 1, but for rounding
_POSITION_BYTES = 70  # a short string in a list


def is_printed(head: str) -> bool:
    """Whether a text that begins so may be anything but a row on each line."""
    return _PRINTED.match(head) is not None


def from_lines(pieces: Callable[[], Iterable[str]], request: Request) -> Source:
    head = grid.head_of(pieces)
    separator, (titles, lines) = grid.separator_of(head), grid.top_lines(head)
    header = titles[-1] if titles else ""
    is_in_doubt = separator == "," and not re.search(r"\w,[^\W\d]", header)
    if is_in_doubt and (_is_aligned_with(header, lines) or _has_decimal_commas(lines, request.apparatus.width)):
        separator = grid.SPACES
    return Source(grid.of_text(pieces, separator, request.source))


def _is_aligned_with(header: str, lines: list[str]) -> bool:
    """As `0,4 110` is with the header `channels counts`. In `0 4,110` the comma may well separate."""
    roles, rows = [role_named(word) for word in _WORD.findall(header)], [_WORD.findall(line) for line in lines]
    if "," in header or Role.OUTCOME not in roles or len(roles) < 2 or any(len(row) != len(roles) for row in rows):
        return False
    k = roles.index(Role.OUTCOME)
    return not all(row[k].isdecimal() for row in rows) or not any("," in "".join(row[k + 1 : k + 2]) for row in rows)


def _has_decimal_commas(lines: list[str], width: int) -> bool:
    """As in `1 0 2 0,25`, where spaces separate. It is so if what stands before the comma cannot be the outcome."""
    found = [_DECIMAL_COMMA.fullmatch(line.strip()) for line in lines if "," in _BRACKETS.sub("", line)]
    rows = [(row[1], int(row[2])) for row in found if row]  # the outcome, and the whole part of its value
    if len(rows) < len(found):
        return False
    are_fractions = not any(whole for _, whole in rows)
    for outcome, whole in rows:
        numbers = [*outcome_numbers(outcome), whole]
        if not outcome[-1].isdigit() or (outcome.isdigit() and len(outcome) == width > 1):
            return True  # such as (1, 0, 2) or 102, which nothing can follow
        could_be_outcome = len(numbers) == width or (numbers == sorted(numbers) and whole <= width)
        is_one_too_many = len(numbers) == width + 1 or (are_fractions and min(numbers[:-1], default=0) > 0)
        if is_one_too_many and not could_be_outcome:
            return True
    return False


def from_printed(content: str, request: Request) -> Source:
    """What a program printed is first rewritten with one outcome to a line."""
    if perceval.is_serialised(content):
        return from_serialised(content, request)
    if job := _PERCEVAL_JOB.fullmatch(content):
        extras = re.findall(r"'(\w+)': ([-+.\de]+)", job["extras"])
        note_extras({name: _literal(number) for name, number in extras}, request)
        content = job["results"]
    content = _LIGHTWORKS_STATE.sub(r"\1", content)
    kind = None
    if container := _CONTAINER.fullmatch(content):
        kind = _KINDS.get(container["type"])
        above = "\n" * content.count("\n", 0, container.start("entries"))
        content = above + _one_to_a_line(container["entries"])
    elif counts := _LIGHTWORKS_COUNTS.fullmatch(content):
        request.note_input(counts["input"])
        content = _one_to_a_line(counts["entries"])
    elif _BOX_RULE.match(content):
        content = "\n".join(map(_unboxed, content.split("\n")))
    return from_lines(lambda: text.in_pieces(content), request)._replace(values=kind)


def from_serialised(string: str, request: Request) -> Source:
    """`{|2,0>=450;|1,1>=100}` for counts and probabilities; `|2,0>;|1,1>/0;1;0` for samples."""
    tag, payload = perceval.unpack(string, request.source)
    if tag not in _KINDS:
        raise SfsunError(f"{request.source} holds a Perceval {show(tag)}. Results are a {', a '.join(_KINDS)}.")
    if tag == "BSSamples":
        pairs = _counted_samples(payload, request)
        request.values = "counts" if request.values == "samples" else request.values  # they have been counted here
    elif payload.startswith("{") and payload.endswith("}"):
        pairs = [entry.partition("=")[::2] for entry in payload[1:-1].split(";") if entry]
    else:
        raise SfsunError(f"{request.source} holds a {tag} that is cut short. Save it again with serialize_to_file.")
    return from_pairs(pairs, request)._replace(values="probabilities" if tag == "BSDistribution" else "counts")


def from_pairs(pairs: Iterable[tuple[object, object]], request: Request) -> Source:
    """Outcomes with their values."""
    keys, values = list(zip(*pairs)) or ([], [])
    return Source(grid.of_columns([], [[state_cell(key, request) for key in keys], values], request.source))


def state_cell(state: object, request: Request) -> str:
    """An outcome as one cell that cannot pass for a number. Perceval's states may be serialised."""
    cell = grid.as_cell(state)
    if perceval.is_serialised(cell):
        tag, ket = perceval.unpack(cell, request.source)
        cell = ket if tag in _STATES else cell
    is_bare = not cell or (cell[0].isdigit() and not re.search("[-_&+]", cell))
    return f"({cell})" if is_bare else cell


def note_extras(extras: Mapping[str, object], request: Request) -> None:
    """What came with the results. Perceval's performances are the shares of events that it kept."""
    unused = []
    for name, value in extras.items():
        if not (name.endswith("_perf") and isinstance(value, int | float)):
            unused.append(name)
        elif abs(value - 1) > _ALL_KEPT:
            request.notes.append(
                f"The results' {name} of {value:.6g} was not compared: the share of events that the experiment keeps "
                "is its success_probability."
            )
    request.leave_out(unused)


def _literal(number: str) -> float:
    try:
        return int(number) if number.isdecimal() else float(number)
    except ValueError:
        return math.nan


def _one_to_a_line(entries: str) -> str:
    return re.sub(r"(?m)^[ \t]+", "", _NEXT_ENTRY.sub("\n", entries))


def _unboxed(line: str) -> str:
    """A line of the tables that `perceval.pdisplay` draws, with tabs between its cells."""
    line = line.strip()
    if not line.strip("+-"):
        return ""
    cells = [cell.strip() for cell in re.split(r"\s\|\s", f" {line} ") if cell.strip()]
    return "\t".join([*cells[:-1], *map(_decimal, cells[-1:])])


def _decimal(cell: str) -> str:
    """Perceval shows a probability as 9/20 or sqrt(2)/4 where it is close to that."""
    form = _CLOSED_FORM.fullmatch(cell)
    if not form or cell.isdigit() or not (form["times"] or form["root"] or form["pi"]):
        return cell
    value = int(form["times"] or 1) * math.sqrt(int(form["root"] or 1)) / int(form["over"] or 1)
    if form["pi"]:
        value *= math.pi
    return f"{value * float('1' + (form['power'] or '')):.16e}"


def _counted_samples(payload: str, request: Request) -> list[tuple[str, str]]:
    """The distinct states come first, and after a slash the position among them of each sample."""
    states, _, order = payload.partition("/")
    kets = states.split(";") if states else []
    request.require_memory(_POSITION_BYTES * order.count(";"))
    counts = Counter(order.split(";") if order else [])
    if counts.keys() != set(map(str, range(len(kets)))):
        raise SfsunError(f"{request.source} holds damaged BSSamples. Save them again with serialize_to_file.")
    return [(ket, str(counts[str(k)])) for k, ket in enumerate(kets)]
