"""Decompositions and scans as CSV or JSON files, and back. Both are a table with a row for each outcome."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.detection.outcomes import OutcomeTable
from sfsun.errors import SfsunError
from sfsun.files import output, text
from sfsun.files.text import FilePath
from sfsun.limits import Cost
from sfsun.results.reading.lines import blocks
from sfsun.results.reading.tally import distinct_rows, is_whole

SUFFIXES = (".csv", ".json")
_EXTRA = {"decomposition": "success_probability", "scan": "value"}
_MODE_NAME = re.compile(r'"?mode(_\d+)+"?')
_SECTOR_NAME = re.compile(r'"?sector(_\d+)*"?')

_BYTES_PER_NUMBER = 48  # as it is parsed, as a complex number while it is checked, and as a float
_SUM_ROUNDING = 1e-9  # far above the rounding in the sum of a distribution as we write it
_RESAVED = 1e-4  # allows for the digits that a spreadsheet drops
_SHOWN_DIGITS = 12  # a spreadsheet shows no more, and we write up to 17
_SAMPLED_ROWS = 1000  # tell which of the two wrote a file


class Record(NamedTuple):
    """`extra` is a decomposition's success probability, or a scan's value in each row."""

    kind: str
    outcomes: OutcomeTable
    probabilities: Array
    sectors: dict[Counts, Array]
    extra: Array


def write(path: FilePath, record: Record) -> None:
    chunks = _csv(record) if output.suffix_of(path, SUFFIXES) == ".csv" else [to_json(record)]
    with output.whole_file(path) as file:
        file.writelines(chunk.encode() for chunk in chunks)


def to_json(record: Record) -> str:
    return output.to_json(
        record.kind,
        detectors=record.outcomes.detectors,
        **{_EXTRA[record.kind]: record.extra},
        outcomes=record.outcomes.counts,
        probabilities=record.probabilities,
        sectors=[{"partition": parts, "probabilities": values} for parts, values in record.sectors.items()],
    )


def read(path: FilePath, kind: str) -> Record:
    """Refuses a file that has visibly lost, gained or changed anything since it was written."""
    content = text.decode(text.read_bytes(path, limited=False), path)
    memory = 2 * len(content) + _BYTES_PER_NUMBER * content.count(",")
    Cost(seconds=0, memory=memory).require(f"Opening {path}", "Open it on a machine like the one that wrote it.")
    document = text.parse_json(content, path)
    try:
        record = _record(_from_csv(content, kind) if document is None else document, kind)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise SfsunError(
            f"{path} is not a {kind} as sfsun wrote it ({error}). read_results takes other files."
        ) from None
    if fault := _fault(record):
        raise SfsunError(f"{path} {fault}. Save it again, whole; read_results takes a part of one.")
    return record


def _record(document: Mapping[str, Any], kind: str) -> Record:
    """Any JSON may come here; what does not fit raises one of Python's own errors."""
    counts = arguments.real_array("outcomes", document["outcomes"])
    total = arguments.real_array("probabilities", document["probabilities"])
    extra = arguments.real_array(_EXTRA[kind], document[_EXTRA[kind]])
    groups = tuple(arguments.integers("detectors", group) for group in document["detectors"])
    sectors: dict[Counts, Array] = {}
    for entry in document["sectors"]:
        parts = arguments.partition("partition", entry["partition"])
        if parts in sectors:
            raise ValueError(f"it has the sector {parts} twice")
        sectors[parts] = arguments.real_array("probabilities", entry["probabilities"])
    shapes = {(*values.shape, len(groups)) for values in (total, *sectors.values())}
    are_counts = (counts >= 0) & (counts <= np.iinfo(np.int16).max) & is_whole(counts)
    if total.ndim != 1 or shapes != {counts.shape} or not are_counts.all():
        raise ValueError("its outcomes and probabilities do not match")
    outcomes = OutcomeTable(counts.astype(np.int16), groups)
    return Record(kind, outcomes, total, sectors, np.broadcast_to(extra, total.shape))


def _fault(record: Record) -> str | None:
    is_scan = record.kind == "scan"
    if record.sectors or not is_scan:
        summed = sum(record.sectors.values())
        if not np.allclose(summed, record.probabilities, rtol=_RESAVED, atol=_RESAVED**2):
            return "has sectors that do not add up to its probabilities"
    rows, distinct = len(record.probabilities), len(distinct_rows(record.outcomes.counts)[0])
    if is_scan:
        values = record.extra.reshape(-1, distinct) if rows % distinct == 0 else None
        return "must list the same outcomes at each value" if values is None or np.ptp(values, axis=1).any() else None
    if distinct < rows:
        return "lists an outcome twice"
    if np.ptp(record.extra):
        return "has more than one success probability"
    total = record.probabilities.sum()
    if rows > 1 and abs(total - 1) > _uncertainty_of_sum(record.probabilities):  # one row is that of --outcome
        return f"has lost or changed rows: its probabilities sum to {total:.9g}, not 1"
    return None


def _uncertainty_of_sum(probabilities: Array) -> float:
    """Larger for a file that went through a spreadsheet, which saves only the digits that it shows."""
    sample = probabilities[:: len(probabilities) // _SAMPLED_ROWS + 1].tolist()
    if any(float(f"{value:.{_SHOWN_DIGITS}g}") != value for value in sample):
        return _SUM_ROUNDING
    return _RESAVED


def _csv(record: Record) -> Iterator[str]:
    sectors = ["_".join(["sector", *map(str, parts)]) for parts in record.sectors]
    yield ",".join([*record.outcomes.columns, "probability", *sectors, _EXTRA[record.kind]]) + "\n"
    table = np.column_stack(np.broadcast_arrays(record.probabilities, *record.sectors.values(), record.extra))
    for counts, values in zip(record.outcomes.counts, table):
        yield ",".join(map(repr, [*counts.tolist(), *values.tolist()])) + "\n"


def _from_csv(content: str, kind: str) -> dict[str, object]:
    """The document that the JSON file would hold."""
    header, _, body = content.partition("\n")
    names = header.split(",")
    width, extra = names.index("probability"), names.index(_EXTRA[kind])
    modes, sectors = names[:width], names[width + 1 : extra]
    unknown = [name for name in modes if not _MODE_NAME.fullmatch(name)]
    unknown += [name for name in sectors if not _SECTOR_NAME.fullmatch(name)]
    unknown += names[extra + 1 :]
    if unknown:
        raise ValueError(f"it has a column {show(unknown[0])}, which must go")
    filled = ([line for line in block if line.strip() and not line.startswith("#")] for block in blocks(body))
    table = np.vstack([np.loadtxt(lines, delimiter=",", ndmin=2) for lines in filled if lines])
    if table.shape[1] != len(names):
        raise ValueError(f"its rows have {table.shape[1]} numbers for {len(names)} columns")
    return {
        "detectors": list(map(_numbers_in, modes)),
        "outcomes": table[:, :width],
        "probabilities": table[:, width],
        "sectors": [
            {"partition": _numbers_in(name), "probabilities": table[:, k]} for k, name in enumerate(sectors, width + 1)
        ],
        _EXTRA[kind]: table[:, extra],
    }


def _numbers_in(name: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", name)))
