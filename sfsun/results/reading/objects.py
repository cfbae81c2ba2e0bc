"""Results that are Python objects: mappings, samples, data frames, and what simulators return.

No other package is imported. An object is known by what it offers, or by its class if the package is loaded.
"""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from sfsun import arguments, host
from sfsun.arguments import Array, Counts, show
from sfsun.errors import SfsunError
from sfsun.limits import MAX_PHOTONS
from sfsun.results.decomposition import Decomposition
from sfsun.results.distribution import Distribution
from sfsun.results.reading import documents, printed, tables, tally
from sfsun.results.reading.readings import interpret
from sfsun.results.reading.request import Request
from sfsun.results.reading.rows import Meaning, Rows, as_cell, outcome_words
from sfsun.results.reading.tally import Results

_IMAGINARY_ROUNDING = 1e-14  # SF's probabilities are the diagonal of a complex density matrix
_PERCEVAL_MODULES = ("perceval", "exqalibur")
_ENTRY_BYTES = 24  # a count in a tuple and in an array, and its share of the tuple

Foreign: TypeAlias = Any  # an object of another package, whose class cannot be named without importing it


def from_object(results: Foreign, request: Request) -> Results:
    results = _content(results, request)
    if isinstance(results, Results | Distribution):
        return _from_ours(results, request)
    if host.is_instance(results, "pandas", "DataFrame"):
        return _as_occupations(_from_frame(results, request), request)
    if hasattr(results, "all_fock_probs"):
        return _from_fock_state(results, request)
    if hasattr(results, "items"):
        return _from_items(list(results.items()), _kind_of_class(results), request)
    if printed.is_serialised(results):
        return interpret(printed.from_serialised(results, request), request)
    if isinstance(results, np.ndarray) and results.dtype.kind not in "OU":
        return _from_array(results, request)
    return _from_samples(arguments.sequence("results", results, "samples, or a mapping, a state or a file"), request)


def _content(results: Foreign, request: Request) -> Foreign:
    """The part of a simulator's answer that holds the outcomes."""
    if host.is_instance(results, "strawberryfields", "Result"):
        results = results.samples if np.size(results.samples) else results.state
    elif host.is_instance(results, "piquasso.api.result", "Result"):
        results = _of_piquasso(results)
    elif isinstance(results, Mapping) and not isinstance(results, Distribution | Decomposition):
        results = _of_job(results, request)
    if host.is_instance(results, "piquasso.api.state", "State"):
        return _piquasso_probabilities(results)
    if host.is_instance(results, "pandas", "Series") and _has_row_numbers(results):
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
    if "results" in job:
        printed.note_extras({str(name): value for name, value in job.items() if name != "results"}, request)
        return job["results"]
    if host.is_instance(job, "lightworks.sdk.results", "SimulationResult"):
        labels, outputs = list(map(str, job)), list(job.values())
        chosen = request.choose(labels, "inputs")
        tables.note_input(labels[chosen], request)
        return outputs[chosen]
    if host.is_instance(job, "lightworks.sdk.results", "SamplingResult"):
        tables.note_input(str(getattr(job, "input", "")), request)
    return job


def _of_piquasso(result: Foreign) -> Foreign:
    """The samples; without shots, each branch's probability; without a measurement, the state."""
    if len(result.branches) == 1 and not len(result.branches[0].outcome):
        return result.state
    try:
        return result.samples
    except Exception as error:
        if not host.is_instance(error, "piquasso.api.exceptions", "NotImplementedCalculation"):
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


def _from_fock_state(state: Foreign, request: Request) -> Results:
    if not hasattr(state, "cutoff_dim"):
        raise SfsunError(
            f"results is a {type(state).__name__}, which has no cutoff. Pass its all_fock_probs(cutoff=...)."
        )
    _settle_values("probabilities", request)
    return _from_array(np.asarray(state.all_fock_probs()), request, is_tensor=True)


def _from_frame(frame: Foreign, request: Request) -> Rows:
    names = list(map(as_cell, frame.columns))
    columns = [frame.iloc[:, k].to_numpy() for k in range(len(names))]
    index = frame.index
    if all(name is not None for name in index.names):
        names = [*map(as_cell, index.names), *names]
        columns = [*(index.get_level_values(k).to_numpy() for k in range(index.nlevels)), *columns]
    else:
        names, columns = ["", *names], [index.to_numpy(), *columns]
    return tables.from_columns(names, columns, request)


def _has_row_numbers(series: Foreign) -> bool:
    return series.index.dtype.kind in "iu" and series.dtype.kind == "O"


def _kind_of_class(mapping: object) -> str | None:
    """One event alone would pass for a probability of 1."""
    return "counts" if type(mapping).__name__ in ("BSCount", "SamplingResult") else None


def _from_items(items: list[tuple[object, object]], kind: str | None, request: Request) -> Results:
    if any(documents.is_container(value) for _, value in items):
        return _as_occupations(documents.from_document(_by_name(items), request), request)
    values = arguments.real_array("The values of results", [value for _, value in items])
    if values.ndim != 1:
        raise SfsunError(f"results must have one number for each outcome, got {show(values)}.")
    if request.values == "samples":
        _settle_values("counts", request)
        kind = "counts"
    if request.outcomes == "detectors":
        entries = [[as_cell(key), as_cell(value)] for (key, _), value in zip(items, values)]
        return interpret(printed.from_states(entries, request), request)
    outcomes, tagged = _stacked([key for key, _ in items], request)
    kind = request.values or kind or tally.kind_of(values)
    return tally.of_values(outcomes, values, kind, lambda k: request.source, request, tagged=tagged)


def _by_name(items: list[tuple[object, object]]) -> dict[str, object]:
    members = {as_cell(key): value for key, value in items}
    if len(members) < len(items):
        raise SfsunError("results has two keys that read the same. Keep one.")
    return members


def _from_samples(samples: list[object], request: Request) -> Results:
    if request.outcomes == "detectors" or (samples and isinstance(samples[0], Mapping)):
        entries = [entry.tolist() if isinstance(entry, np.ndarray) else entry for entry in samples]
        rows = documents.from_document(entries, request)
        if not rows.meaning.has_values and not isinstance(samples[0], Mapping):
            rows.meaning = rows.meaning._replace(values="samples")
        return _as_occupations(rows, request)
    outcomes, tagged = _stacked(samples, request)
    if tagged:
        request.notes.append(tally.TAGS_SUMMED)
    return _from_array(outcomes, request)


def _from_array(array: Array, request: Request, *, is_tensor: bool = False) -> Results:
    width = request.apparatus.width
    if np.ma.is_masked(array):
        raise SfsunError("results is an array with masked entries. Remove those rows, as with numpy.ma.compress_rows.")
    array = np.asarray(array)
    if array.dtype.kind == "c" and np.abs(array.imag).max(initial=0) < _IMAGINARY_ROUNDING:
        array = array.real
    if array.dtype.kind not in "biuf" or not array.size:
        raise SfsunError(f"results must be samples: photon counts of shape (shots, {width}); got {show(array)}.")
    if array.ndim == width and request.outcomes != "detectors":
        is_tensor |= request.values == "probabilities" or (request.values is None and not tally.is_whole(array).all())
    if is_tensor:
        _require_width(array.ndim, request)
        return interpret(tables.from_fock_tensor(array, request), request)
    if array.ndim == 2 and request.outcomes != "detectors":
        ends_in_values = request.values in ("counts", "probabilities") and array.shape[1] == width + 1
        if not ends_in_values:
            _require_width(array.shape[1], request)
            if request.values == "probabilities":
                raise SfsunError('values="probabilities" does not apply: results is samples. Leave it out.')
            request.values = None  # samples become counts in any case
    return interpret(tables.from_array(array, Meaning("samples", "occupations"), request), request)


def _stacked(keys: Iterable[object], request: Request) -> tuple[Array, bool]:
    """The outcomes as rows, and whether any had tagged photons."""
    keys, width = list(keys), request.apparatus.width
    request.require_memory(_ENTRY_BYTES * len(keys) * (width + 2))
    rows, tagged = [], False
    for key in keys:
        if type(key).__module__.startswith(_PERCEVAL_MODULES):
            key = str(key)
        if isinstance(key, str) and printed.has_tags(key):
            key, tagged = printed.without_tags(key), True
        rows.append(_outcome(key, width))
    if len({len(row) for row in rows}) != 1:
        raise SfsunError(f"results must hold outcomes, all of one length; got {show(rows)}.")
    _require_width(len(rows[0]), request)
    return np.array(rows, np.int16), tagged


def _outcome(key: object, width: int) -> Counts:
    if isinstance(key, str):
        words = outcome_words(key)
        if len(words) == 1 and len(words[0]) == width:
            words = tuple(words[0])  # a string of digits, one for each mode
        if all(word.isdecimal() and len(word) <= len(str(MAX_PHOTONS)) for word in words):
            key = list(map(int, words))
    elif isinstance(key, numbers.Integral) and width == 1:
        key = [key]
    return arguments.integers("An outcome in results", key, 0, MAX_PHOTONS)


def _as_occupations(rows: Rows, request: Request) -> Results:
    """An object's outcomes are occupations, unless an option or a column's name says otherwise."""
    rows = replace(rows, meaning=rows.meaning._replace(outcomes=rows.meaning.outcomes or "occupations"))
    return interpret(rows, request)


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
