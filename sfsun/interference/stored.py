"""A decomposition as a CSV or JSON file, and back."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts
from sfsun.errors import SfsunError
from sfsun.files import output, text
from sfsun.files.text import FilePath
from sfsun.interference.outcomes import Outcomes

SUFFIXES = (".csv", ".json")


class Record(NamedTuple):
    outcomes: Outcomes
    sectors: dict[Counts, Array]
    success_probability: float


def write(path: FilePath, record: Record) -> None:
    chunks = _csv(record) if output.suffix_of(path, SUFFIXES) == ".csv" else [to_json(record)]
    with output.whole_file(path) as file:
        file.writelines(chunk.encode() for chunk in chunks)


def to_json(record: Record) -> str:
    return output.to_json(
        "decomposition",
        detectors=record.outcomes.detectors,
        success_probability=record.success_probability,
        outcomes=record.outcomes.counts,
        probabilities=sum(record.sectors.values()),
        sectors=[{"partition": parts, "weight": p.sum(), "probabilities": p} for parts, p in record.sectors.items()],
    )


def read(path: FilePath) -> Record:
    content = text.decode(text.read_bytes(path, limited=False), path)
    document = text.parse_json(content, path)
    try:
        if document is None:
            names = content.partition("\n")[0].split(",")
            table = np.loadtxt(io.StringIO(content), delimiter=",", skiprows=1, ndmin=2)
            width = names.index("probability")
            detectors, counts, success = (
                list(map(_digits, names[:width])),
                table[:, :width],
                table[0, names.index("success_probability")],
            )
            sectors = {_digits(name): table[:, k] for k, name in enumerate(names) if name.startswith("sector")}
        else:
            detectors, counts, success = (
                document["detectors"],
                np.array(document["outcomes"], float),
                document["success_probability"],
            )
            sectors = {tuple(entry["partition"]): entry["probabilities"] for entry in document["sectors"]}
        values = {
            arguments.partition("sector", parts): arguments.real_array("probabilities", p)
            for parts, p in sectors.items()
        }
        whole = ((counts >= 0) & (counts < 2**15) & (counts == np.floor(counts))).all()
        if not whole or {(*p.shape, len(detectors)) for p in values.values()} != {counts.shape}:
            raise ValueError("its outcomes and sectors do not match")
        groups = tuple(arguments.integers("detectors", group) for group in detectors)
        return Record(
            Outcomes(counts.astype(np.int16), groups), values, arguments.real("success_probability", success, 0)
        )
    except (ValueError, KeyError, TypeError, IndexError, OverflowError) as error:
        raise SfsunError(
            f"{path} is not a decomposition as sfsun wrote it ({error}). read_results takes other files."
        ) from None


def _csv(record: Record) -> Iterator[str]:
    sectors = ["_".join(["sector", *map(str, parts)]) for parts in record.sectors]
    yield ",".join([*record.outcomes.columns, "probability", *sectors, "success_probability"]) + "\n"
    columns = [sum(record.sectors.values()), *record.sectors.values()]
    for counts, values in zip(record.outcomes.counts, np.column_stack(columns)):  # type: ignore[arg-type]
        yield ",".join(map(repr, [*counts.tolist(), *values.tolist(), float(record.success_probability)])) + "\n"


def _digits(name: str) -> Counts:
    return tuple(map(int, re.findall(r"\d+", name)))
