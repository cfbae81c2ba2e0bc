"""What other programs print and serialise: Python's containers, Perceval's strings and tables, lightworks' states."""

import math
import re
from collections import Counter
from collections.abc import Mapping

from sfsun.arguments import show
from sfsun.errors import SfsunError
from sfsun.files import perceval
from sfsun.results.reading import lines, tables
from sfsun.results.reading.request import Request
from sfsun.results.reading.rows import Cells, Rows

_CONTAINER = re.compile(
    r"\s*(?:(?P<type>[\w.]+)\(?)?[\[{](?=\s*[(\[|'\"])(?P<entries>.*)[\]}]\)?\s*",
    re.DOTALL,
)
_NEXT_ENTRY = re.compile(r", (?=[(\[|'\"])")
_PERCEVAL_JOB = re.compile(r"\s*\{'results': (?P<results>.*?[\]}])(?P<extras>(?:, '\w+': [-+.\de]+)*)\}\s*", re.DOTALL)
_LIGHTWORKS_STATE = re.compile(r"lightworks\.State\((\|[^|>]*>)\)")
_LIGHTWORKS_COUNTS = re.compile(r"\s*(?P<input>\|[\d,]+>) -> (?P<entries>\|.*)\s*")
_TAGGED_KET = re.compile(r"\|(?=[\d,]*\{)(?:[\d,]|\{[^{}\n]{0,200}\})+>")
_TAG = re.compile(r"(\d{0,4})\{[^{}]*\}")
_BOX_RULE = re.compile(r"\s*\+-[-+]*\n")
_CLOSED_FORM = re.compile(
    r"(?:(?P<times>\d{1,9})\*?)?(?:sqrt\((?P<root>\d{1,9})\)|(?P<pi>pi))?(?:/(?P<over>[1-9]\d{0,8}))?(?P<power>e-\d+)?"
)

_KINDS = {"BSCount": "counts", "BSSamples": "samples", "BSDistribution": "probabilities"}
_STATES = ("BasicState", "FockState", "NoisyFockState", "AnnotatedFockState")
_ALL_KEPT = 1e-9  # a performance this close to 1 is 1, but for rounding
_POSITION_BYTES = 70  # a short string in a list


def from_printed(content: str, request: Request) -> Rows:
    """Any text. What a program printed is first rewritten with one outcome to a line."""
    if is_serialised(content):
        return from_serialised(content, request)
    if job := _PERCEVAL_JOB.fullmatch(content):
        extras = re.findall(r"'(\w+)': ([-+.\de]+)", job["extras"])
        note_extras({name: _literal(number) for name, number in extras}, request)
        content = job["results"]
    content, tags = _TAGGED_KET.subn(lambda ket: without_tags(ket[0]), content)
    content = _LIGHTWORKS_STATE.sub(r"\1", content)
    kind = None
    if container := _CONTAINER.fullmatch(content):
        kind = _KINDS.get(container["type"])
        above = "\n" * content.count("\n", 0, container.start("entries"))
        content = above + _one_to_a_line(container["entries"])
    elif counts := _LIGHTWORKS_COUNTS.fullmatch(content):
        tables.note_input(counts["input"], request)
        content = _one_to_a_line(counts["entries"])
    elif _BOX_RULE.match(content):
        content = "\n".join(map(_unboxed, content.split("\n")))
    rows = lines.from_text(content, request)
    rows.meaning = rows.meaning._replace(values=kind or rows.meaning.values, tagged=tags > 0)
    return rows


def is_serialised(value: object) -> bool:
    return isinstance(value, str) and value[:100].lstrip().startswith(perceval.PREFIX)


def from_serialised(string: str, request: Request) -> Rows:
    """`{|2,0>=450;|1,1>=100}` for counts and probabilities; `|2,0>;|1,1>/0;1;0` for samples."""
    tag, payload = perceval.unpack(string, request.source)
    if tag not in _KINDS:
        raise SfsunError(f"{request.source} holds a Perceval {show(tag)}. Results are a {', a '.join(_KINDS)}.")
    if tag == "BSSamples":
        entries = _counted_samples(payload, request)
    elif payload.startswith("{") and payload.endswith("}"):
        entries = [entry.split("=") for entry in payload[1:-1].split(";") if entry]
    else:
        raise SfsunError(f"{request.source} holds a {tag} that is cut short. Save it again with serialize_to_file.")
    rows = from_states(entries, request)
    if tag == "BSSamples" and request.values == "samples":
        request.values = "counts"  # they have been counted here
    rows.meaning = rows.meaning._replace(values="probabilities" if tag == "BSDistribution" else "counts")
    return rows


def from_states(entries: list[Cells], request: Request) -> Rows:
    """Rows without a header, whose first cell may be a state of Perceval's: serialised, or with tags."""
    if not entries:
        raise SfsunError(f"{request.source} holds no results: it lists no outcome.")
    tagged = False
    for cells in entries:
        if is_serialised(cells[0]):
            tag, ket = perceval.unpack(cells[0], request.source)
            cells[0] = ket if tag in _STATES else cells[0]
        if has_tags(cells[0]):
            cells[0], tagged = without_tags(cells[0]), True
    rows = tables.from_entries(entries, request)
    rows.meaning = rows.meaning._replace(tagged=tagged)
    return rows


def has_tags(ket: str) -> bool:
    return _TAGGED_KET.fullmatch(ket) is not None


def without_tags(ket: str) -> str:
    """Perceval writes a tagged photon as {tag}, and n of them as n{tag}: |2{0}{1},0> has 3 photons in mode 0."""
    modes = _TAG.sub(lambda tag: f" {tag[1] or 1} ", ket[1:-1]).split(",")
    return "|" + ",".join(str(sum(map(_literal, mode.split())) if mode else "?") for mode in modes) + ">"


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


def _counted_samples(payload: str, request: Request) -> list[Cells]:
    """The distinct states come first, and after a slash the position among them of each sample."""
    states, _, order = payload.partition("/")
    kets = states.split(";") if states else []
    request.require_memory(_POSITION_BYTES * order.count(";"))
    counts = Counter(order.split(";") if order else [])
    if counts.keys() != set(map(str, range(len(kets)))):
        raise SfsunError(f"{request.source} holds damaged BSSamples. Save them again with serialize_to_file.")
    return [[ket, str(counts[str(k)])] for k, ket in enumerate(kets)]
