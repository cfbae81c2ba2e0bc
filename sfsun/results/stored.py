"""Results as CSV or JSON files, and back. Each is a table with a row for each outcome, at each point of a scan.

One that leaves sectors out has no probabilities, only their leading part. Its layout, version 2, has no member and no
column of that name, so that nothing can take the one for the other. Nor has it columns named mode_k, which a reader
of version 1 would take for samples.

Version 3 is either layout with what they cannot say: a bound on the outcomes that are `omitted`, the
`outcomes_per_point` of a scan that lists one twice, and NaN (null in JSON) where a scan keeps no event.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.detection.outcomes import OutcomeTable, distinct_rows
from sfsun.files import output, text
from sfsun.files.numbers import is_whole
from sfsun.files.text import FilePath

SUFFIXES = (".csv", ".json")
_EXTRA = {
    "distribution": ("success_probability",),
    "decomposition": ("success_probability",),
    "scan": ("value",),
    "landscape": ("x", "y"),
}
_MODE_NAME = re.compile(r'"?mode(_\d+)+"?')
_DETECTOR_NAME = re.compile(r'"?detector(_\d+)+"?')
_SECTOR_NAME = re.compile(r'"?sector(_\d+)*"?')

_BYTES_PER_NUMBER = 48  # as it is parsed, as a complex number while it is checked, and as a float
_SUM_ROUNDING = 1e-9  # far above the rounding in the sum of a distribution as we write it
_RESAVED = 1e-4  # allows for the digits that a spreadsheet drops
_SHOWN_DIGITS = 12  # a spreadsheet shows no more, and we write up to 17
_SAMPLED_ROWS = 1000  # tell which of the two wrote a file
_DEPTH_COLUMNS = ["depth", "left_out", "leading_total"]
_OPTIONAL = ("omitted", "outcomes_per_point")  # fields of a `Record` that are stored unless they are 0


class Record(NamedTuple):
    """`extra` holds the success probability, or where in a scan each row is. Like `left_out`, it may be one number.

    With a `depth`, `probabilities` is the sum of the listed sectors.
    """

    kind: str
    outcomes: OutcomeTable
    probabilities: Array
    sectors: dict[Counts, Array]
    extra: dict[str, Array]
    depth: int | None = None
    left_out: Array = np.zeros(())
    omitted: float = 0.0
    outcomes_per_point: int = 0  # 0 if they are all different

    @property
    def width(self) -> int:
        """How many rows belong to one point."""
        return self.outcomes_per_point or len(distinct_rows(self.outcomes.counts)[0])


def write(path: FilePath, record: Record) -> None:
    _require_success(record)
    chunks = _csv(record) if output.suffix_of(path, SUFFIXES) == ".csv" else [to_json(record)]
    with output.whole_file(path) as file:
        file.writelines(chunk.encode() for chunk in chunks)


def _require_success(record: Record) -> None:
    if np.isnan(record.extra.get("success_probability", 0)).any():
        raise SfsunError(
            "A stored result holds its success probability, which the ratios of a calibration's efficiencies leave "
            "open. Give the best detector's with efficiency= (--efficiency)."
        )


def to_json(record: Record) -> str:
    _require_success(record)
    version, has_gaps = text.FORMAT_VERSION, np.isnan(record.probabilities).any()

    def listed(values: Array) -> Array:
        return np.where(np.isnan(values), np.array(None), values) if has_gaps else values

    sums: dict[str, object] = {"probabilities": listed(record.probabilities)}
    if record.depth is not None:
        version, sums = text.DEPTH_VERSION, _depth_members(record) | {"leading": listed(record.probabilities)}
    return output.to_json(
        record.kind,
        text.NEWEST_VERSION if has_gaps or _optional_members(record) else version,
        detectors=record.outcomes.detectors,
        **record.extra,
        **_optional_members(record),
        outcomes=record.outcomes.counts,
        **sums,
        sectors=[{"partition": parts, "probabilities": listed(values)} for parts, values in record.sectors.items()],
    )


def columns(record: Record) -> dict[str, Array]:
    """Those of the CSV file, and of a data frame."""
    return dict(zip(_detector_names(record), record.outcomes.array.T)) | _number_columns(record)


def read(path: FilePath, kind: str) -> Record:
    """Refuses a file that has visibly lost, gained or changed anything since it was written."""
    content = text.decode(text.read_bytes(path, limited=False), path)
    memory = 2 * len(content) + _BYTES_PER_NUMBER * content.count(",")
    Cost(seconds=0, memory=memory).require(f"Opening {path}", "Open it on a machine like the one that wrote it.")
    document = text.parse_json(content, path)
    if (other := text.format_of(document)) in _EXTRA.keys() - {kind}:
        raise SfsunError(f"{path} holds a {other}, not a {kind}. Open it with {str(other).capitalize()}.load.")
    try:
        document = _from_csv(content, kind) if document is None else document
        record = _record(document, kind)
        expected_sum = 1.0 if record.depth is None else _one_number("leading_total", document)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise SfsunError(
            f"{path} is not a {kind} as sfsun wrote it ({error}). read_results takes other files."
        ) from None
    if fault := _fault(record, expected_sum):
        raise SfsunError(f"{path} {fault}. Save it again, whole; read_results takes a part of one.")
    return record


def _depth_members(record: Record) -> dict[str, object]:
    """The sum over all rows is not 1, so it is stored: it tells when a row is lost."""
    return dict(zip(_DEPTH_COLUMNS, (record.depth, record.left_out, float(np.nansum(record.probabilities)))))


def _optional_members(record: Record) -> dict[str, object]:
    return {name: getattr(record, name) for name in _OPTIONAL if getattr(record, name)}


def _one_number(name: str, document: Mapping[str, Any]) -> float:
    """A CSV file repeats it in every row."""
    [value, *others] = np.unique(arguments.real_array(name, document[name])).tolist()
    if others:
        raise ValueError(f"it has more than one {name}")
    return float(value)


def _record(document: Mapping[str, Any], kind: str) -> Record:
    """Any JSON may come here; what does not fit raises one of Python's own errors."""
    counts = arguments.real_array("outcomes", document["outcomes"])
    depth, left_out, sum_name = None, np.zeros(()), "probabilities"
    if "depth" in document or document.get("version") == text.DEPTH_VERSION:
        depth, sum_name = arguments.integer("depth", _one_number("depth", document)), "leading"
        left_out = arguments.real_array("left_out", document["left_out"])
    total = _with_gaps(sum_name, document[sum_name])
    extra = {name: arguments.real_array(name, document[name]) for name in _EXTRA[kind]}
    groups = tuple(arguments.integers("detectors", group) for group in document["detectors"])
    sectors: dict[Counts, Array] = {}
    for entry in document["sectors"]:
        parts = arguments.partition("partition", entry["partition"])
        if parts in sectors:
            raise ValueError(f"it has the sector {parts} twice")
        sectors[parts] = _with_gaps("probabilities", entry["probabilities"])
    shapes = {(*values.shape, len(groups)) for values in (total, *sectors.values())}
    are_counts = (counts >= 0) & (counts <= np.iinfo(np.int16).max) & is_whole(counts)
    if total.ndim != 1 or shapes != {counts.shape} or not are_counts.all():
        raise ValueError("its outcomes and probabilities do not match")
    outcomes = OutcomeTable(counts.astype(np.int16), groups)
    extra = {name: np.broadcast_to(values, total.shape) for name, values in extra.items()}
    omitted, per_point = (_one_number(name, document) if name in document else 0 for name in _OPTIONAL)
    optional = arguments.real("omitted", omitted, 0, 1), arguments.integer("outcomes_per_point", per_point)
    return Record(kind, outcomes, total, sectors, extra, depth, np.broadcast_to(left_out, total.shape), *optional)


def _with_gaps(name: str, values: Any) -> Array:
    is_gap = np.isnan(np.asarray(values, float))
    return np.where(is_gap, np.nan, arguments.real_array(name, np.where(is_gap, 0, values) if is_gap.any() else values))


def _fault(record: Record, expected_sum: float) -> str | None:
    is_scan = "success_probability" not in record.extra
    if record.kind == "distribution" and record.sectors:
        return "has sectors, so it is for Decomposition.load"
    if not is_scan and np.isnan(record.probabilities).any():
        return "lacks a probability"
    if record.sectors or record.kind == "decomposition":
        summed = sum(record.sectors.values())
        summed += np.clip(record.probabilities - summed, 0, record.omitted * (1 + _RESAVED))
        if not np.allclose(summed, record.probabilities, rtol=_RESAVED, atol=_RESAVED**2, equal_nan=True):
            return "has no sectors, or sectors that do not add up to its probabilities"
    if record.depth is not None and (fault := _depth_fault(record, record.depth, expected_sum)):
        return fault
    if is_scan:
        return None if _repeats_outcomes(record) else "must list the same outcomes at each value"
    rows = len(record.probabilities)
    if len(distinct_rows(record.outcomes.counts)[0]) < rows:
        return "lists an outcome twice"
    if np.ptp(record.extra["success_probability"]):
        return "has more than one success probability"
    total = record.probabilities.sum()
    gap = max(total - 1, 1 - record.omitted - total)
    if record.depth is None and rows > 1 and gap > _uncertainty_of_sum(record.probabilities):
        return f"has lost or changed rows: its probabilities sum to {total:.9g}, not 1"  # one row is of --outcome
    return None


def _repeats_outcomes(record: Record) -> bool:
    """Whether the rows are the same outcomes at one point after another. A gap is a whole point."""
    counts, width = record.outcomes.counts, record.width
    if len(counts) % width or (counts != np.tile(counts[:width], (len(counts) // width, 1))).any():
        return False
    of_the_point = [*record.extra.values(), np.isnan(record.probabilities).astype(int)]
    return not any(np.ptp(values.reshape(-1, width), axis=1).any() for values in of_the_point)


def _depth_fault(record: Record, depth: int, expected_sum: float) -> str | None:
    if not record.sectors or any(sum(parts[1:]) > depth for parts in record.sectors):
        return f"has sectors that do not match its depth of {depth}"
    varies = record.kind == "decomposition" and np.ptp(record.left_out)
    if varies or not ((record.left_out >= 0) & (record.left_out <= 1)).all():
        return "has a left_out that is not one share from 0 to 1"
    total = np.nansum(record.probabilities)
    if abs(total - expected_sum) > _uncertainty_of_sum(record.probabilities) * expected_sum:
        return f"has lost or changed rows: its leading sectors sum to {total:.9g}, not {expected_sum:.9g}"
    return None


def _uncertainty_of_sum(probabilities: Array) -> float:
    """Larger for a file that went through a spreadsheet, which saves only the digits that it shows."""
    sample = probabilities[:: len(probabilities) // _SAMPLED_ROWS + 1].tolist()
    if any(float(f"{value:.{_SHOWN_DIGITS}g}") != value for value in sample if not math.isnan(value)):
        return _SUM_ROUNDING
    return _RESAVED


def _number_columns(record: Record) -> dict[str, Array]:
    named: dict[str, object] = {"probability" if record.depth is None else "leading": record.probabilities}
    named |= {"_".join(["sector", *map(str, parts)]): values for parts, values in record.sectors.items()}
    named |= record.extra
    if record.depth is not None:
        named |= _depth_members(record)
    named |= _optional_members(record)
    return {name: np.broadcast_to(np.asarray(values), record.probabilities.shape) for name, values in named.items()}


def _detector_names(record: Record) -> list[str]:
    return [name if record.depth is None else name.replace("mode", "detector") for name in record.outcomes.columns]


def _csv(record: Record) -> Iterator[str]:
    numbers = _number_columns(record)
    yield ",".join([*_detector_names(record), *numbers]) + "\n"
    for counts, values in zip(record.outcomes.counts, np.column_stack(list(numbers.values()))):
        yield ",".join(map(repr, [*counts.tolist(), *values.tolist()])) + "\n"


def _from_csv(content: str, kind: str) -> dict[str, object]:
    """The document that the JSON file would hold."""
    header, _, body = content.partition("\n")
    names = header.split(",")
    has_depth = "leading" in names
    for needed in ("leading" if has_depth else "probability", *_EXTRA[kind]):
        if needed not in names:
            raise ValueError(f"its first line lacks a column {needed!r} between commas")
    width, extra = names.index("leading" if has_depth else "probability"), names.index(_EXTRA[kind][0])
    modes, sectors = names[:width], names[width + 1 : extra]
    last = [*_EXTRA[kind], *(_DEPTH_COLUMNS if has_depth else []), *(name for name in _OPTIONAL if name in names)]
    unknown = [name for name in modes if not (_DETECTOR_NAME if has_depth else _MODE_NAME).fullmatch(name)]
    unknown += [name for name in sectors if not _SECTOR_NAME.fullmatch(name)]
    unknown += [name for name in names[extra + 1 :] if name not in last]
    if unknown:
        raise ValueError(f"it has a column {show(unknown[0])}, which must go")
    blocks = (piece.split("\n") for piece in text.in_pieces(body))
    filled = ([line for line in block if line.strip() and not line.startswith("#")] for block in blocks)
    table = np.vstack([np.loadtxt(lines, delimiter=",", ndmin=2) for lines in filled if lines])
    if table.shape[1] != len(names):
        raise ValueError(f"its rows have {table.shape[1]} numbers for {len(names)} columns")
    return {
        "detectors": list(map(_numbers_in, modes)),
        "outcomes": table[:, :width],
        "leading" if has_depth else "probabilities": table[:, width],
        "sectors": [
            {"partition": _numbers_in(name), "probabilities": table[:, k]} for k, name in enumerate(sectors, width + 1)
        ],
        **{name: table[:, names.index(name)] for name in last},
    }


def _numbers_in(name: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", name)))
