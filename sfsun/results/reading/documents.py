"""Nested data as `Rows`: JSON, and the named arrays of .npz and .mat files. Everything is found by its name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, show
from sfsun.detection.outcomes import column_names
from sfsun.errors import SfsunError, SizeError
from sfsun.files import text
from sfsun.results.reading import header, printed, tables
from sfsun.results.reading.request import Request
from sfsun.results.reading.rows import Meaning, Rows, as_cell, is_bracketed, is_outcome, outcome_words
from sfsun.results.reading.tables import Column

Members = Mapping[str, object]

_BLOCK_ROWS = 50_000  # turned into an array in hundredths of a second, so that Ctrl-C is answered
_SPLIT = {"name", "columns", "index", "data"}  # the keys of pandas' orient="split"


@dataclass(frozen=True)
class Unread:
    """A variable that may hold the results, but cannot be read."""

    reason: str
    too_large: bool


def from_document(document: object, request: Request) -> Rows:
    if isinstance(document, Mapping):
        return _from_members(document, request)
    if isinstance(document, list):
        return _from_list(document, request)
    if isinstance(document, np.ndarray):
        return tables.from_array(document, Meaning(), request)
    if isinstance(document, str) and printed.is_serialised(document):
        return printed.from_serialised(document, request)
    if isinstance(document, Unread):
        error = SizeError if document.too_large else SfsunError
        raise error(f"{request.source}: the results cannot be read, as {document.reason}. Save plain arrays.")
    raise SfsunError(f"{request.source}: cannot read {show(document)} as outcomes, or outcomes and their values.")


def from_member(members: Members, name: str, request: Request) -> Rows:
    """A name such as "counts" says what its member holds."""
    rows = from_document(members[name], request)
    if rows.meaning.values is None:
        is_samples = _names_samples(name) and not rows.meaning.has_values
        rows.meaning = rows.meaning._replace(values="samples" if is_samples else header.kind_named(name))
    return rows


def _from_list(entries: list[object], request: Request) -> Rows:
    records = [entry for entry in entries if isinstance(entry, Mapping)]
    if records and len(records) == len(entries):
        if is_container(records[0].get("results")):  # the runs of one Perceval job
            return from_document(records[request.choose(list(map(str, range(len(records)))), "runs")], request)
        return _from_records(records, request)
    numbers = _as_array(entries)
    if isinstance(numbers, np.ndarray) and numbers.ndim == 2 and numbers.size:
        return Rows.of_numbers(numbers, tables.counted("entry", request), Meaning())
    listed = [entry if isinstance(entry, list | tuple) else [entry] for entry in entries]
    return printed.from_states([list(map(as_cell, entry)) or ["()"] for entry in listed], request)


def _from_records(records: Sequence[Members], request: Request) -> Rows:
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise SfsunError(f"{request.source} holds no results: its records are empty.")
    columns = [[record.get(name) for record in records] for name in names]
    return tables.from_columns(list(map(as_cell, names)), columns, request)


def _from_members(members: Members, request: Request) -> Rows:
    if text.format_of(members):
        return _from_ours(members, request)
    if members.keys() == {"schema", "data"}:  # pandas' orient="table"
        return from_document(members["data"], request)
    if "data" in members and members.keys() <= _SPLIT and members.keys() & {"columns", "index"}:
        return _from_split(members, request)
    containers = [name for name, value in members.items() if is_container(value)]
    if not containers:
        return printed.from_states([[as_cell(key), as_cell(value)] for key, value in members.items()], request)
    if _is_labelled_both_ways(members):
        return _from_nested(members, request)
    if columns := _columns(members, containers, request):
        printed.note_extras({name: members[name] for name in members if name not in columns}, request)
        names = ["outcome" if _names_outcomes(name) else name for name in columns]
        return tables.from_columns(names, [_as_array(column) for column in columns.values()], request)
    chosen = _only_member(members, containers, request)
    printed.note_extras({name: members[name] for name in members if name != chosen}, request)
    return from_member(members, chosen, request)


def _from_ours(members: Members, request: Request) -> Rows:
    """Samples, a decomposition, or a scan at one value."""
    if "leading" in members:
        raise header.only_leading_sectors(request)
    is_samples = "samples" in members
    try:
        groups = arguments.sequence("detectors", members.get("detectors"), "groups of modes")
        names = column_names(tuple(arguments.integers("detectors", group) for group in groups))
        outcomes = _as_array(arguments.sequence("outcomes", members.get("samples", members.get("outcomes")), "rows"))
        values = [] if is_samples else [arguments.real_array("probabilities", members.get("probabilities"))]
        if not isinstance(outcomes, np.ndarray) or outcomes.shape[1:] != (len(names),) or not names or not all(groups):
            raise SfsunError("it needs outcomes, with a count for each detector.")
        if any(column.shape != outcomes.shape[:1] for column in values):
            raise SfsunError(f"it lists {len(outcomes)} outcomes but {values[0].size} probabilities.")
    except SfsunError as error:
        raise SfsunError(f"{request.source} holds no results as sfsun writes them: {error}") from None
    rows = tables.from_columns(names if is_samples else [*names, "probability"], [*outcomes.T, *values], request)
    rows.meaning = Meaning("samples" if is_samples else "probabilities", "occupations")
    return rows


def _from_split(members: Members, request: Request) -> Rows:
    data, names, index = members["data"], members.get("columns"), members.get("index")
    if names is None and isinstance(data, list):  # a Series
        names, data = [members.get("name") or 0], [[value] for value in data]
    index = list(range(len(data))) if index is None and isinstance(data, list) else index
    if not (isinstance(data, list) and isinstance(names, list) and isinstance(index, list) and len(index) == len(data)):
        raise SfsunError(f"{request.source} needs lists of columns and of data, and a label in index for each row.")
    for k, row in enumerate(data):
        if not isinstance(row, list) or len(row) != len(names):
            raise SfsunError(f"{request.source}, entry {k}: expected one value for each of {len(names)} columns.")
    return tables.from_columns(["", *map(as_cell, names)], [index, *zip(*data)], request)


def _is_labelled_both_ways(members: Members) -> bool:
    """Whether this is {column: {row: value}} or {row: {column: value}}, as pandas writes a data frame."""
    inner = [value for value in members.values() if isinstance(value, Mapping)]
    if len(inner) < len(members) or not inner[0] or any(each.keys() != inner[0].keys() for each in inner):
        return False
    return all(map(_is_label, members)) or all(map(_is_label, inner[0]))


def _from_nested(members: Members, request: Request) -> Rows:
    grid = {name: inner for name, inner in members.items() if isinstance(inner, Mapping)}
    outer, inner = list(grid), list(next(iter(grid.values())))
    if _rows_are_outside(list(map(as_cell, outer)), list(map(as_cell, inner)), request):
        labels, names, columns = outer, inner, [[grid[row][name] for row in outer] for name in inner]
    else:
        labels, names, columns = inner, outer, [[grid[name][row] for row in inner] for name in outer]
    return tables.from_columns(["", *map(as_cell, names)], [labels, *columns], request)


def _rows_are_outside(outer: list[str], inner: list[str], request: Request) -> bool:
    """The rows are the side that outcomes label, or else numbers."""
    for labels_rows in (is_outcome, _is_label):
        if all(map(labels_rows, outer)) != all(map(labels_rows, inner)):
            return all(map(labels_rows, outer))
    if all(map(is_outcome, outer)):  # one side is inputs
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
        modes = [name for name in flat if header.names_mode(name)]
        length = len(lists[(modes or flat)[0]]) if flat else 0
        table = [name for name in flat if len(lists[name]) == length]
        return {name: lists[name] for name in table} if modes or 1 < len(table) == len(containers) else {}
    length = len(lists[outcomes[0]])
    beside = [name for name in flat if name in others]
    values = [name for name in beside if header.may_name_values(name) or request.has_column([name])]
    if _names_samples(outcomes[0]):  # they need no values
        values = [name for name in values if len(lists[name]) == length]
    elif not values:
        values = [name for name in beside if len(lists[name]) == length]
    matching = [name for name in values if len(lists[name]) == length]
    if values and not matching:
        raise SfsunError(f"{request.source} lists {length} outcomes but {len(lists[values[0]])} {values[0]}.")
    return {name: lists[name] for name in [*outcomes, *matching]} if matching else {}


def _only_member(members: Members, containers: list[str], request: Request) -> str:
    if request.has_column(containers):
        return containers[request.choose(containers, "members")]
    rivals = [name for name in containers if _may_be_results(name, members[name])] or containers
    kinds = {name: "samples" if _names_samples(name) else header.kind_named(name) for name in rivals}
    of_stated_kind = [name for name in rivals if request.values and kinds[name] == request.values]
    if len(rivals) == 1 or len(of_stated_kind) == 1:
        return (of_stated_kind or rivals)[0]
    raise header.question_among(rivals, "members that could be the results", request)


def _may_be_results(name: str, value: object) -> bool:
    if isinstance(value, Mapping) and not any(map(_is_label, value)):  # such as a description of the experiment
        return name in ("results", "counts", "probabilities", "samples")
    return header.may_name_values(name) or _names_samples(name) or _names_outcomes(name) or _is_label(name)


def _names_samples(name: str) -> bool:
    return "samples" in name.lower()


def _names_outcomes(name: str) -> bool:
    field = name.rpartition(".")[2]  # of a MATLAB struct
    return header.names_outcomes(field) or field.lower() == "samples"


def _is_label(key: object) -> bool:
    """Whether the key is an outcome or a row's number, and not a name."""
    cell = as_cell(key)
    return is_bracketed(cell) or (bool(cell) and all(word.isdecimal() for word in outcome_words(cell)))


def is_container(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Mapping | list | Unread) or printed.is_serialised(value)


def _as_array(column: Column) -> Column:
    """An array of numbers, if the column is one."""
    if isinstance(column, np.ndarray) or not column:
        return column
    parts: list[Array] = []
    try:
        for start in range(0, len(column), _BLOCK_ROWS):
            parts.append(np.array(column[start : start + _BLOCK_ROWS]))
            if parts[-1].dtype.kind not in "biuf":
                return column
        return np.concatenate(parts)
    except ValueError:  # its rows differ in length
        return column
