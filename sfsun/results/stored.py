"""Decompositions and scans as CSV or JSON files, and back. Both are a table with a row for each outcome."""

import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts
from sfsun.detection.outcomes import OutcomeTable
from sfsun.errors import SfsunError
from sfsun.files import output, text
from sfsun.files.text import FilePath

SUFFIXES = (".csv", ".json")
_EXTRA = {"decomposition": "success_probability", "scan": "value"}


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
    content = text.decode(text.read_bytes(path, limited=False), path)
    document = text.parse_json(content, path)
    try:
        document = _from_csv(content, kind) if document is None else document
        counts, total, extra = (
            arguments.real_array(key, document[key]) for key in ("outcomes", "probabilities", _EXTRA[kind])
        )
        groups = tuple(arguments.integers("detectors", group) for group in document["detectors"])
        sectors = {
            arguments.partition("partition", entry["partition"]): arguments.real_array(
                "probabilities", entry["probabilities"]
            )
            for entry in document["sectors"]
        }
        shapes = {(*values.shape, len(groups)) for values in (total, *sectors.values())}
        if shapes != {counts.shape} or not ((counts >= 0) & (counts < 2**15) & (counts % 1 == 0)).all():
            raise ValueError("its outcomes and probabilities do not match")
        return Record(
            kind, OutcomeTable(counts.astype(np.int16), groups), total, sectors, np.broadcast_to(extra, total.shape)
        )
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise SfsunError(
            f"{path} is not a {kind} as sfsun wrote it ({error}). read_results takes other files."
        ) from None


def _csv(record: Record) -> Iterator[str]:
    sectors = ["_".join(["sector", *map(str, parts)]) for parts in record.sectors]
    yield ",".join([*record.outcomes.columns, "probability", *sectors, _EXTRA[record.kind]]) + "\n"
    table = np.column_stack(np.broadcast_arrays(record.probabilities, *record.sectors.values(), record.extra))
    for counts, values in zip(record.outcomes.counts, table):
        yield ",".join(map(repr, [*counts.tolist(), *values.tolist()])) + "\n"


def _from_csv(content: str, kind: str) -> dict[str, Any]:
    header, _, body = content.partition("\n")
    names = header.split(",")
    width, extra = names.index("probability"), names.index(_EXTRA[kind])
    table = np.loadtxt(io.StringIO(body.strip() or "nothing"), delimiter=",", ndmin=2)
    numbers = [list(map(int, re.findall(r"\d+", name))) for name in names]
    return {
        "detectors": numbers[:width],
        "outcomes": table[:, :width],
        "probabilities": table[:, width],
        "sectors": [{"partition": numbers[k], "probabilities": table[:, k]} for k in range(width + 1, extra)],
        _EXTRA[kind]: table[:, extra],
    }
