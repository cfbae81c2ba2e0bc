"""Results that are no plain table: what other programs print and serialise, and nested data."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.counts.cells import Kind, Role, kind_of, names_detectors, outcome_numbers, role_named, values_named
from sfsun.counts.readings import Source
from sfsun.counts.table import Request, matches
from sfsun.detection.outcomes import column_names
from sfsun.files import grid, perceval, text
from sfsun.files.grid import Cells, Column, as_cell
from sfsun.files.numbers import is_whole

# What other programs print and serialise: Python's containers, Perceval's strings and tables, lightworks' states.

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


# Nested data as a grid: JSON, and the named arrays of .npz and .mat files. Everything is found by its name.

Members = Mapping[str, object]

_BLOCK_ROWS = 50_000  # turned into an array in hundredths of a second, so that Ctrl-C is answered
_OF_A_RUN = (Role.SETTING, Role.LABEL, Role.TIME, Role.DURATION)
_SPLIT = {"name", "columns", "index", "data"}  # the keys of pandas' orient="split"


@dataclass(frozen=True)
class Unread:
    """A variable that may hold the results, but cannot be read."""

    reason: str
    too_large: bool


def from_document(document: object, request: Request) -> Source:
    if isinstance(document, Mapping):
        return _from_members(document, request)
    if isinstance(document, list):
        return _from_list(document, request)
    if isinstance(document, np.ndarray):
        return from_array(document, request)
    if isinstance(document, str) and perceval.is_serialised(document):
        return from_serialised(document, request)
    if isinstance(document, Unread):
        error = SizeError if document.too_large else SfsunError
        raise error(f"{request.source}: the results cannot be read, as {document.reason}. Save plain arrays.")
    raise SfsunError(f"{request.source}: cannot read {show(document)} as outcomes, or outcomes and their values.")


def from_member(members: Members, name: str, request: Request) -> Source:
    """A name such as "counts" says what its member holds."""
    member = members[name]
    if isinstance(member, str) and _holds_json(member):
        member = text.parse_json(member, "") or member
    source = from_document(member, request)
    kind = "samples" if _names_samples(name) else values_named(name)
    return source._replace(values=source.values or kind)


def from_columns(names: Cells, columns: Sequence[Column], request: Request, unit: str = "entry") -> Source:
    """Outcomes that make an array stay numbers, in several columns under their one name."""
    every: list[tuple[str, Column]] = []
    for name, column in zip(names or [""] * len(columns), columns):
        array = as_array(column)
        if isinstance(array, np.ndarray) and array.ndim == 2 and (not names or role_named(name) is Role.OUTCOME):
            every += [(name, part) for part in array.T] or [(name, column)]
        else:
            every.append((name, array))
    names = [name for name, _ in every] if names else []
    return Source(grid.of_columns(names, [column for _, column in every], request.source, unit))


def from_array(array: Array, request: Request) -> Source:
    """A table with an outcome in each row; or probabilities with an axis for each detector, as in Fock space."""
    is_a_cube = array.dtype.kind == "f" and array.ndim == request.apparatus.width and len(set(array.shape)) == 1
    if is_a_cube and (array.ndim > 2 or (array.ndim == 2 and not is_whole(array[:, :-1]).all() and (array < 1).all())):
        return from_fock_tensor(array, request)
    if array.ndim == 1:
        raise SfsunError(
            f"{request.source} holds a list of {len(array)} numbers, but no outcomes. Give a table with an outcome in "
            'each row, or arrays of numbers called "outcomes" and "counts" or "probabilities".'
        )
    if array.ndim != 2 or array.dtype.kind == "c" or not array.size:
        raise SfsunError(
            f"{request.source} must hold a real table with an outcome in each row, got {array.dtype} of shape "
            f"{array.shape}."
        )
    return from_columns([], [array], request, "row")


def from_fock_tensor(probabilities: Array, request: Request) -> Source:
    """`probabilities[n1, n2, …]` is that of the outcome (n1, n2, …)."""
    present = probabilities != 0
    if not present.any():
        raise SfsunError(f"{request.source} holds no outcome with a nonzero value.")
    request.require_memory(8 * (probabilities.ndim + 1) * int(present.sum()))
    source = from_columns([], [np.argwhere(present), probabilities[present]], request)
    return source._replace(values="probabilities", outcomes="occupations")


def _from_list(entries: list[object], request: Request) -> Source:
    records = [entry for entry in entries if isinstance(entry, Mapping)]
    if records and len(records) == len(entries):
        if is_container(records[0].get("results")):  # the runs of one Perceval job
            return from_document(records[request.choose(list(map(str, range(len(records)))), "runs")], request)
        return _from_records(records, request)
    numbers = as_array(entries)
    if isinstance(numbers, np.ndarray) and numbers.ndim == 2 and numbers.size:
        return from_columns([], [numbers], request)
    listed = [entry if isinstance(entry, list | tuple) else [state_cell(entry, request)] for entry in entries]
    rows = [(k, list(map(as_cell, entry)) or ["()"]) for k, entry in enumerate(listed)]
    return Source(grid.of_rows(rows, request.source, "entry"))


def _from_records(records: Sequence[Members], request: Request) -> Source:
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise SfsunError(f"{request.source} holds no results: its records are empty.")
    columns = [[record.get(name) for record in records] for name in names]
    return from_columns(list(map(as_cell, names)), columns, request)


def _from_members(members: Members, request: Request) -> Source:
    perceval.refuse_archive(members, request.source)
    if text.format_of(members):
        return _from_ours(members, request)
    if members.keys() == {"schema", "data"}:  # pandas' orient="table"
        return from_document(members["data"], request)
    if "data" in members and members.keys() <= _SPLIT and members.keys() & {"columns", "index"}:
        return _from_split(members, request)
    containers = [name for name, value in members.items() if is_container(value)]
    if not containers:
        return from_pairs(members.items(), request)
    if _is_labelled_both_ways(members):
        return _from_nested(members, request)
    if columns := _columns(members, containers, request):
        note_extras({name: members[name] for name in members if name not in columns}, request)
        names = ["outcome" if _names_outcomes(name) else name for name in columns]
        return from_columns(names, list(columns.values()), request)
    chosen = _only_member(members, containers, request)
    note_extras({name: members[name] for name in members if name != chosen}, request)
    return from_member(members, chosen, request)


def _from_ours(members: Members, request: Request) -> Source:
    """Samples, or a stored result."""
    if "leading" in members:
        raise request.only_leading_sectors()
    is_samples = "samples" in members
    try:
        groups = arguments.sequence("detectors", members.get("detectors"), "groups of modes")
        names = column_names(tuple(arguments.integers("detectors", group) for group in groups))
        outcomes = as_array(arguments.sequence("outcomes", members.get("samples", members.get("outcomes")), "rows"))
        values = [] if is_samples else [arguments.real_array("probabilities", members.get("probabilities"))]
        if not isinstance(outcomes, np.ndarray) or outcomes.shape[1:] != (len(names),) or not names or not all(groups):
            raise SfsunError("it needs outcomes, with a count for each detector.")
        if any(column.shape != outcomes.shape[:1] for column in values):
            raise SfsunError(f"it lists {len(outcomes)} outcomes but {values[0].size} probabilities.")
    except SfsunError as error:
        raise SfsunError(f"{request.source} holds no results as sfsun writes them: {error}") from None
    settings = [
        name for name in ("value", "x", "y") if np.asarray(members.get(name), object).shape == outcomes.shape[:1]
    ]
    names += [] if is_samples else ["probability", *settings]
    columns = [*outcomes.T, *values, *(np.array(members[name]) for name in settings)]
    return from_columns(names, columns, request)._replace(values="samples" if is_samples else "probabilities")


def _from_split(members: Members, request: Request) -> Source:
    data, names, index = members["data"], members.get("columns"), members.get("index")
    if names is None and isinstance(data, list):  # a Series
        names, data = [members.get("name") or 0], [[value] for value in data]
    index = list(range(len(data))) if index is None and isinstance(data, list) else index
    if not (isinstance(data, list) and isinstance(names, list) and isinstance(index, list) and len(index) == len(data)):
        raise SfsunError(f"{request.source} needs lists of columns and of data, and a label in index for each row.")
    for k, row in enumerate(data):
        if not isinstance(row, list) or len(row) != len(names):
            raise SfsunError(f"{request.source}, entry {k}: expected one value for each of {len(names)} columns.")
    return from_columns(["", *map(as_cell, names)], [index, *zip(*data)], request)


def _is_labelled_both_ways(members: Members) -> bool:
    """Whether this is {column: {row: value}} or {row: {column: value}}, as pandas writes a data frame."""
    inner = [value for value in members.values() if isinstance(value, Mapping)]
    if len(inner) < len(members) or not inner[0] or any(each.keys() != inner[0].keys() for each in inner):
        return False
    return all(map(_is_label, members)) or all(map(_is_label, inner[0]))


def _from_nested(members: Members, request: Request) -> Source:
    grid = {name: inner for name, inner in members.items() if isinstance(inner, Mapping)}
    outer, inner = list(grid), list(next(iter(grid.values())))
    if _rows_are_outside(list(map(as_cell, outer)), list(map(as_cell, inner)), request):
        labels, names, columns = outer, inner, [[grid[row][name] for row in outer] for name in inner]
    else:
        labels, names, columns = inner, outer, [[grid[name][row] for row in inner] for name in outer]
    return from_columns(["", *map(as_cell, names)], [labels, *columns], request)


def _rows_are_outside(outer: list[str], inner: list[str], request: Request) -> bool:
    """The rows are the side that outcomes label, or else numbers."""
    for labels_rows in (_is_outcome, _is_label):
        if all(map(labels_rows, outer)) != all(map(labels_rows, inner)):
            return all(map(labels_rows, outer))
    if all(map(_is_outcome, outer)):  # one side is inputs
        if len(outer) != len(inner) or outer == inner[:1]:
            return len(outer) < len(inner)
    else:
        width = request.apparatus.width
        could_be_columns = [
            side == list(map(str, range(len(side)))) and len(side) <= width + 1 for side in (outer, inner)
        ]
        if could_be_columns[0] != could_be_columns[1]:
            return could_be_columns[1]
    raise SfsunError(f'{request.source} does not show which keys are the rows. Save it with to_json(orient="split").')


def _columns(members: Members, containers: list[str], request: Request) -> dict[str, Column]:
    """The members that stand side by side as a table: outcomes and their values, or a list for each mode."""
    lists = {name: value for name in containers if isinstance(value := members[name], list | np.ndarray) and len(value)}
    flat = [name for name, value in lists.items() if not is_container(value[0])]
    outcomes = [name for name in lists if _names_outcomes(name)]
    others = [name for name in containers if name not in outcomes]
    if any(name not in flat and _may_be_results(name, members[name]) for name in others) or len(outcomes) > 1:
        return {}
    if not outcomes:
        modes = [name for name in flat if role_named(name) is Role.MODE]
        length = len(lists[(modes or flat)[0]]) if flat else 0
        table = [name for name in flat if len(lists[name]) == length]
        return {name: lists[name] for name in table} if modes or 1 < len(table) == len(containers) else {}
    length = len(lists[outcomes[0]])
    beside = [name for name in flat if name in others]
    values = [name for name in beside if role_named(name) is Role.VALUE or request.has_column([name])]
    if _names_samples(outcomes[0]):  # they need no values
        values = [name for name in values if len(lists[name]) == length]
    elif not values:
        values = [name for name in beside if len(lists[name]) == length]
    matching = [name for name in values if len(lists[name]) == length]
    if values and not matching:
        raise SfsunError(f"{request.source} lists {length} outcomes but {len(lists[values[0]])} {values[0]}.")
    # A setting or a time of each row must come along, or runs would be pooled.
    named = {beside[k] for name in request.run_columns for k in matches(name, beside)}
    others = [name for name in beside if matching or role_named(name) in _OF_A_RUN or name in named]
    others = [name for name in others if len(lists[name]) == length and name not in matching]
    return {name: lists[name] for name in [*outcomes, *matching, *others]} if matching or others else {}


def _only_member(members: Members, containers: list[str], request: Request) -> str:
    """Beside the results of a Perceval job stand others, such as its experiment, which `column=` need not name."""
    if request.has_column(containers):
        return containers[request.choose(containers, "members")]
    candidates = [name for name in containers if name in ("results", "results_list")]
    candidates = candidates or [name for name in containers if _may_be_results(name, members[name])] or containers
    return (
        candidates[request.choose(candidates, "members that could be the results")]
        if len(candidates) > 1
        else candidates[0]
    )


def _may_be_results(name: str, value: object) -> bool:
    if isinstance(value, Mapping) and not any(map(_is_label, value)):  # such as a description of the experiment
        return name in ("results", "counts", "probabilities", "samples")
    return role_named(name) is Role.VALUE or _names_samples(name) or _names_outcomes(name) or _is_label(name)


def _names_samples(name: str) -> bool:
    return "samples" in name.lower()


def _names_outcomes(name: str) -> bool:
    field = name.rpartition(".")[2]  # of a MATLAB struct
    return (role_named(field) is Role.OUTCOME and not names_detectors(field)) or field.lower() == "samples"


def _is_outcome(cell: str) -> bool:
    return kind_of(cell) is Kind.LIST


def _is_label(key: object) -> bool:
    """Whether the key is an outcome or a row's number, and not a name."""
    cell = as_cell(key)
    if kind_of(cell) in (Kind.NUMBER, Kind.NAMES):  # 1,1 looks like a number, and AB like a name
        return cell.isdecimal() or len(outcome_numbers(cell)) > 1
    return _is_outcome(cell)


def _holds_json(value: object) -> bool:
    """Perceval's cloud returns the results of a job as JSON inside a string."""
    return isinstance(value, str) and value.startswith(('{"', '":PCVL:'))


def is_container(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Mapping | list | Unread) or perceval.is_serialised(value) or _holds_json(value)


def as_array(column: Column) -> Column:
    """An array of numbers, if the column is one."""
    if isinstance(column, np.ndarray) or not column or isinstance(column[0], str):
        return column
    parts: list[Array] = []
    try:
        for start in range(0, len(column), _BLOCK_ROWS):
            parts.append(np.array(column[start : start + _BLOCK_ROWS]))
            if parts[-1].dtype.kind not in "biuf":
                return column
        return np.concatenate(parts)
    except (ValueError, TypeError):  # its rows differ in length
        return column
