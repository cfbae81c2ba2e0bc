"""The way in: from a file of any format, or an object, to `Results`."""

import io
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np

from sfsun.core import arguments, external
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_FILE_BYTES, Cost
from sfsun.counts import documents
from sfsun.counts.cells import Role, kind_of, role_named, values_named
from sfsun.counts.readings import ByRun, Source, interpret
from sfsun.counts.table import DATA_KINDS, ColumnQuestion, Request, listed
from sfsun.counts.tally import Results
from sfsun.files import arrays, grid, perceval, spreadsheets, text
from sfsun.files.grid import as_cell
from sfsun.files.numbers import is_whole
from sfsun.files.text import FilePath
from sfsun.results.decomposition import Decomposition
from sfsun.results.distribution import Distribution

_SAME_SHARES = 0.005  # frequencies that are rounded to two decimals still only repeat their counts
_HEAD = 1000  # bytes that tell the format of a file
_BYTES_PER_SECOND = 1e7  # of a table in text
_FILE_COPIES = 3  # its bytes, its text, and the text with plain line ends
_JSON_ENTRY_BYTES = 24  # a number's place in a list and in an array, and its share of the list
_JSON_MEMBER_BYTES = 200  # a key, its value and their share of a dict


def read(results: object, request: Request) -> ByRun:
    """`results` is a path or an object."""
    try:
        return _read_once(results, request)
    except ColumnQuestion as question:
        counts = _counts_that_others_repeat(results, question, request)
        if counts is None:
            raise SfsunError(str(question)) from None
        return counts


def is_file(results: object) -> bool:
    return text.is_path(results) and not perceval.is_serialised(results)


def _read_once(results: object, asked: Request) -> ByRun:
    request = replace(asked)  # with notes of its own
    if is_file(results):
        runs = interpret(_from_file(cast(FilePath, results), request), request)
    else:
        runs = from_object(results, request)
    if request.column is not None and not request.column_found:
        raise SfsunError(
            f"{request.source} has no named columns to choose from. Leave out column={show(request.column)}."
        )
    return {key: replace(run, notes=tuple(dict.fromkeys([*run.notes, *request.notes]))) for key, run in runs.items()}


def _counts_that_others_repeat(results: object, question: ColumnQuestion, request: Request) -> ByRun | None:
    """Counts beside their own frequencies or rates leave nothing to choose."""
    if question.counts is None or request.column is not None:
        return None
    try:
        runs = _read_once(results, replace(request, column=question.counts))
        for name in question.others:
            others = _read_once(results, replace(request, column=name, values=None if "/" in name else "probabilities"))
            for counts, other in zip(runs.values(), others.values()):
                if not np.array_equal(other.outcomes, counts.outcomes) or not other.values.sum() > 0:
                    return None
                if np.abs(other.values / other.values.sum() - counts.values / counts.values.sum()).max() > _SAME_SHARES:
                    return None
    except SfsunError:
        return None
    return runs


def _from_file(whole_path: FilePath, request: Request) -> Source:
    path, name = text.split_variable(whole_path)
    if name is None and _is_plain_table(path):
        Cost.of(os.path.getsize(path), _BYTES_PER_SECOND, 0).require(f"Reading {path}", "Split the file.")

        def pieces() -> Iterator[str]:
            return text.pieces(text.opened(path), path)

        return documents.from_lines(pieces, request)

    size = os.path.getsize(path) if os.path.isfile(path) else 0
    request.require_memory(_FILE_COPIES * size if size <= MAX_FILE_BYTES else 0)
    data = text.read_bytes(path)
    if spreadsheets.is_xlsx(data):
        return _from_workbook(spreadsheets.read_sheets(data, path), path, name, request)
    if arrays.holds_named_arrays(data, path):
        return _from_named(_variables(data, path), name, request)
    if name is not None and text.is_npy(data):
        raise _nothing_to_name(path, name)
    if text.is_npy(data):
        array = text.parse_npy(data, path)
        source = documents.from_array(array, request)
        is_ours = array.dtype == np.int16 and array.shape[1:] == (request.apparatus.width,)  # as `save_samples` writes
        return source._replace(values="samples", outcomes="occupations") if is_ours else source
    content = text.decode(data, path)
    del data
    document = _parsed_json(content, path, request)
    if isinstance(document, dict):
        return _from_named(document, name, request)
    if name is not None:
        raise _nothing_to_name(path, name)
    is_one_sample = isinstance(document, list) and all(type(entry) is int for entry in document)
    if perceval.is_serialised(document) or (isinstance(document, list) and not is_one_sample):
        return documents.from_document(document, request)
    return documents.from_printed(content, request)


def _is_plain_table(path: FilePath) -> bool:
    """Whether the file is text with a row on each line, which can be read a piece at a time."""
    if not os.path.isfile(path) or Path(path).suffix.lower() == ".json":
        return False
    with text.opened(path) as file:
        head = file.read(_HEAD)
    if text.is_zip(head) or text.is_npy(head) or arrays.holds_named_arrays(head, path):
        return False
    return not documents.is_printed(next(text.pieces(io.BytesIO(head), path), ""))


def _parsed_json(content: str, path: FilePath, request: Request) -> object:
    if content[:100].lstrip().startswith(("{", "[")):
        entries, members = content.count(","), content.count(":") + content.count("[")
        request.require_memory(len(content) + _JSON_ENTRY_BYTES * entries + _JSON_MEMBER_BYTES * members)
    if content.startswith('{"') and "}\n{" in content:  # a record on each line
        content = "[" + content.replace("}\n{", "},\n{") + "]"
    return None if perceval.is_serialised(content) else text.parse_json(content, path)


def _variables(data: bytes, path: FilePath) -> dict[str, object]:
    variables = arrays.named_arrays(data, path)
    tables_in_it = {name: array for name, array in variables.arrays.items() if array.ndim == 2}
    heights = {len(array) for name, array in tables_in_it.items() if len(array) > 1 or role_named(name) is Role.OUTCOME}
    members = {name: _unpadded(name, array, heights) for name, array in variables.arrays.items()}
    members |= {
        name: documents.Unread(reason, name in variables.too_large) for name, reason in variables.unread.items()
    }
    if not any(isinstance(member, np.ndarray | documents.Unread) for member in members.values()):
        raise SfsunError(f"{path} holds no array of numbers. Save the samples, or the outcomes and their counts.")
    return members


def _unpadded(name: str, array: Array, heights: set[int]) -> object:
    """MATLAB gives two axes to a number and to a list. A lone row is a list if some table is as high as it is long."""
    if array.size == 1:
        return array.ravel() if 1 in heights and role_named(name) is Role.VALUE else array.item()
    is_list = array.ndim == 2 and (array.shape[1] == 1 or (len(array) == 1 and array.size in heights))
    return array.ravel() if is_list else array


def _from_named(members: dict[str, object], name: str | None, request: Request) -> Source:
    if name is None:
        return documents.from_document(members, request)
    if name in members:
        return documents.from_member(members, name, request)
    fields = {key.removeprefix(f"{name}."): value for key, value in members.items() if key.startswith(f"{name}.")}
    if not fields:
        raise SfsunError(f"{request.source}: the file has no {show(name)}. Choose among {listed(list(members))}.")
    return documents.from_document(fields, request)


def _from_workbook(sheets: dict[str, spreadsheets.Sheet], path: FilePath, name: str | None, request: Request) -> Source:
    """The sheet that the user named, or the only one with rows of numbers."""
    if name is None:
        name, *candidates = [title for title, sheet in sheets.items() if _may_hold_numbers(sheet)] or list(sheets)[:1]
        if candidates:
            raise SfsunError(
                f"{path} has several sheets: {listed([name, *candidates])}. Name one, as in {path}:{name}."
            )
        request.leave_out([title for title in sheets if title != name])
    elif name not in sheets:
        raise SfsunError(f"{path} has no sheet {show(name)} with data. Choose among {listed(list(sheets))}.")
    return Source(grid.of_rows(sheets[name].rows(), request.source, "row"))


def _may_hold_numbers(sheet: spreadsheets.Sheet) -> bool:
    try:
        rows = ([kind_of(cell) in DATA_KINDS for cell in cells if cell] for _, cells in sheet.rows())
        return any(row[0] or sum(row) > 1 for row in rows if row)
    except SfsunError:  # a broken formula
        return True


def _nothing_to_name(path: FilePath, name: str) -> SfsunError:
    return SfsunError(
        f"{path} has no sheets, variables or keys, so none called {show(name)}. For a column, give column=."
    )


# Results that are Python objects: mappings, samples, data frames, and what simulators return.
#
# No other package is imported. An object is known by what it offers, or by its class if the package is loaded.

_IMAGINARY_ROUNDING = 1e-14  # SF's probabilities are the diagonal of a complex density matrix

Foreign: TypeAlias = Any  # an object of another package, whose class cannot be named without importing it


def from_object(results: Foreign, request: Request) -> ByRun:
    """An object's outcomes are occupations, unless an option or the name of a column says otherwise."""
    results = _content(results, request)
    if isinstance(results, Results | Distribution):
        return {(): _from_ours(results, request)}
    return interpret(_source(results, request)._replace(outcomes="occupations"), request)


def _source(results: Foreign, request: Request) -> Source:
    if external.is_instance(results, "pandas", "Series"):
        is_rate = values_named(str(results.name)) == "rates"  # any other name may be that of the run
        return _from_frame(results.to_frame(results.name if is_rate else "value"), request)
    if external.is_instance(results, "pandas", "DataFrame"):
        return _from_frame(results, request)
    if hasattr(results, "all_fock_probs"):
        return _from_fock_state(results, request)
    if hasattr(results, "items"):
        return _from_mapping(results, request)
    if perceval.is_serialised(results):
        return documents.from_serialised(results, request)
    if hasattr(results, "__array__") and np.asarray(results).dtype.kind not in "OU":
        return _from_array(results, request)
    return _from_samples(arguments.sequence("results", results, "samples, or a mapping, a state or a file"), request)


def _content(results: Foreign, request: Request) -> Foreign:
    """The part of a simulator's answer that holds the outcomes."""
    if external.is_instance(results, "strawberryfields", "Result"):
        results = results.samples if np.size(results.samples) else results.state
    elif external.is_instance(results, "piquasso.api.result", "Result"):
        results = _of_piquasso(results)
    elif isinstance(results, Mapping) and not isinstance(results, Distribution | Decomposition):
        results = _of_job(results, request)
    if external.is_instance(results, "piquasso.api.state", "State"):
        return _piquasso_probabilities(results)
    if external.is_instance(results, "pandas", "Series") and _has_row_numbers(results):
        return results.tolist()  # of samples
    if callable(getattr(results, "distribution", None)):
        results = results.distribution()
    if not isinstance(results, Decomposition):
        return results
    if results.depth is not None:
        raise SfsunError(
            f"results holds only the sectors down to depth {results.depth}, whose sum is less than the probabilities. "
            "Compute it without a depth."
        )
    return results.total


def _of_job(job: Mapping[object, Foreign], request: Request) -> Foreign:
    """Perceval returns {"results": …} or a "results_list" of those; lightworks, {input: {outcome: value}}."""
    if getattr(job, "result_type", None) == "probability_amplitude":
        raise SfsunError("results holds amplitudes. Pass probabilities, such as those of a lightworks Analyzer.")
    if isinstance(runs := job.get("results_list"), list) and runs and all(isinstance(run, Mapping) for run in runs):
        job = runs[request.choose(list(map(str, range(len(runs)))), "runs")]
    if "results" in job and not (isinstance(job["results"], str) and job["results"].startswith(("{", '"'))):
        documents.note_extras({str(name): value for name, value in job.items() if name != "results"}, request)
        return job["results"]
    if external.is_instance(job, "lightworks.sdk.results", "SimulationResult"):
        labels, outputs = list(map(str, job)), list(job.values())
        chosen = request.choose(labels, "inputs")
        request.note_input(labels[chosen])
        return outputs[chosen]
    if external.is_instance(job, "lightworks.sdk.results", "SamplingResult"):
        request.note_input(str(getattr(job, "input", "")))
    return job


def _of_piquasso(result: Foreign) -> Foreign:
    """The samples; without shots, each branch's probability; without a measurement, the state."""
    if len(result.branches) == 1 and not len(result.branches[0].outcome):
        return result.state
    try:
        return result.samples
    except Exception as error:
        if not external.is_instance(error, "piquasso.api.exceptions", "NotImplementedCalculation"):
            raise
    probabilities: Counter[Counts] = Counter()
    for branch in result.branches:
        probabilities[tuple(branch.outcome)] += branch.frequency
    return probabilities


def _piquasso_probabilities(state: Foreign) -> Foreign:
    try:
        return state.fock_probabilities_map
    except Exception as error:  # some states lack it, and others cannot compute it
        raise SfsunError(
            f"results is a Piquasso {type(state).__name__} that gives no fock_probabilities_map ({error}). "
            "Pass samples of it."
        ) from None


def _from_ours(results: Results | Distribution, request: Request) -> Results:
    if request.outcomes == "detectors":
        raise SfsunError(f'outcomes="detectors" does not apply: a {type(results).__name__} holds occupations.')
    if request.run_columns:
        raise SfsunError(f"where does not apply: a {type(results).__name__} is one run. Give it to read_results.")
    _require_width(results.outcomes.shape[1], request)
    if isinstance(results, Distribution):
        if results.detectors != request.apparatus.detectors:
            request.notes.append(
                f"The results count the modes {show(results.detectors)}, and were taken, in that order, for "
                f"{show(request.apparatus.detectors)}."
            )
        results = Results(results.outcomes, results.probabilities, "probabilities")
    _settle_values(results.kind, request)
    return results


def _from_fock_state(state: Foreign, request: Request) -> Source:
    if not hasattr(state, "cutoff_dim"):
        raise SfsunError(
            f"results is a {type(state).__name__}, which has no cutoff. Pass its all_fock_probs(cutoff=...)."
        )
    _settle_values("probabilities", request)
    return _from_array(np.asarray(state.all_fock_probs()), request, is_tensor=True)


def _from_frame(frame: Foreign, request: Request) -> Source:
    names = list(map(as_cell, frame.columns))
    columns = [frame.iloc[:, k].to_numpy() for k in range(len(names))]
    index = frame.index
    if all(name is not None for name in index.names):
        names = [*map(as_cell, index.names), *names]
        columns = [*(index.get_level_values(k).to_numpy() for k in range(index.nlevels)), *columns]
    else:
        names, columns = ["", *names], [index.to_numpy(), *columns]
    return documents.from_columns(names, columns, request)


def _has_row_numbers(series: Foreign) -> bool:
    return series.index.dtype.kind in "iu" and series.dtype.kind == "O"


def _from_mapping(mapping: Foreign, request: Request) -> Source:
    items = list(mapping.items())
    if any(documents.is_container(value) for _, value in items):
        return documents.from_document(_by_name(items), request)
    values = arguments.real_array("The values of results", [value for _, value in items])
    if values.ndim != 1:
        raise SfsunError(f"results must have one number for each outcome, got {show(values)}.")
    is_counts = type(mapping).__name__ in ("BSCount", "SamplingResult")  # one event would pass for a probability of 1
    keys = [key for key, _ in items]
    table = documents.as_array(keys) if all(type(key) is tuple for key in keys) else keys
    if isinstance(table, np.ndarray) and table.ndim == 2 and table.size and request.column is None:  # quicker than text
        source = documents.from_columns(["outcome", "value"], [table, values], request)
    else:
        source = documents.from_pairs(zip(keys, values.tolist()), request)
    return source._replace(values="counts" if is_counts else None)


def _by_name(items: list[tuple[object, object]]) -> dict[str, object]:
    members = {as_cell(key): value for key, value in items}
    if len(members) < len(items):
        raise SfsunError("results has two keys that read the same. Keep one.")
    return members


def _from_samples(samples: list[object], request: Request) -> Source:
    if samples and isinstance(samples[0], Mapping):
        return documents.from_document(samples, request)
    if isinstance(array := documents.as_array(samples), np.ndarray) and array.ndim == 2 and array.size:
        return _from_array(array, request)
    cells = [documents.state_cell(sample, request) for sample in samples]
    return documents.from_columns([], [cells], request)._replace(values="samples")


def _from_array(array: Array, request: Request, *, is_tensor: bool = False) -> Source:
    width = request.apparatus.width
    if np.ma.is_masked(array):
        raise SfsunError("results is an array with masked entries. Remove those rows, as with numpy.ma.compress_rows.")
    array = np.asarray(array)
    if array.dtype.kind == "c" and np.abs(array.imag).max(initial=0) < _IMAGINARY_ROUNDING:
        array = array.real
    if array.dtype.kind not in "biuf" or not array.size:
        raise SfsunError(f"results must be samples: photon counts of shape (shots, {width}); got {show(array)}.")
    if array.ndim == width and request.outcomes != "detectors":
        is_tensor |= request.values == "probabilities" or (request.values is None and not is_whole(array).all())
    if is_tensor:
        _require_width(array.ndim, request)
        return documents.from_fock_tensor(array, request)
    if array.ndim == 2 and request.outcomes != "detectors":
        ends_in_values = request.values in ("counts", "probabilities") and array.shape[1] == width + 1
        if not ends_in_values:
            _require_width(array.shape[1], request)
            if request.values == "probabilities":
                raise SfsunError('values="probabilities" does not apply: results is samples. Leave it out.')
            request.values = "samples" if request.values == "samples" else None  # they become counts in any case
    source = documents.from_array(array, request)
    return source._replace(values=source.values or "samples")


def _settle_values(kind: str, request: Request) -> None:
    """For an object that leaves no doubt about what it holds."""
    if request.values not in (None, kind):
        request.notes.append(f'values="{request.values}" had no effect: the results are {kind}.')
    request.values = None


def _require_width(width: int, request: Request) -> None:
    if width != request.apparatus.width:
        raise SfsunError(
            f"results has outcomes of {width} counts, but the experiment has {request.apparatus.width} detectors. "
            "Name the modes that were recorded with Experiment(..., detectors=[...])."
        )
