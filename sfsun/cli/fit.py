"""`sfsun fit`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

import sfsun
from sfsun.cli.figures import FIGURES, save_figure
from sfsun.cli.help import OUTPUT
from sfsun.cli.options import (
    CircuitFile,
    Condition,
    ExperimentOptions,
    Json,
    ReadingOptions,
    ResultsFile,
    option,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_VARY = (
    "What to fit, between commas: overlap, visibility, gram, delays, bandwidth, brightness, g2, efficiency, "
    "dark-counts, or the name of a --parameter. Each starts at the value of its own option."
)
_OUTPUT = "Draw the fit in a .png, .svg or .pdf file, or store it in a .json file. May be repeated."


def fit(
    circuit: CircuitFile,
    results: ResultsFile,
    vary: Annotated[list[str], option(_VARY, "NAMES")],
    options: ExperimentOptions,
    reading: ReadingOptions,
    confidence: Annotated[float, typer.Option(metavar="X", help="The confidence of each interval.")] = 0.95,
    significance: Annotated[
        float, typer.Option(metavar="X", help="The false-alarm rate of the test of the fit.")
    ] = 0.01,
    condition: Condition = True,
    output: Annotated[list[str] | None, option(_OUTPUT, "FILE", "--output", "-o", under=OUTPUT)] = None,
    json: Json = False,
) -> None:
    """Fit a model to lab counts, with intervals.

    The photons, the detectors and the circuit's parameters can all vary.
    """
    from sfsun.files.output import suffix_of, whole_file

    suffixes = {path: suffix_of(path, (*FIGURES, ".json")) for path in output or ()}
    names = [name.strip().replace("dark-counts", "dark_counts") for name in ",".join(vary).split(",")]
    result = sfsun.fit(
        options.experiment(circuit),
        results,
        names,
        confidence=confidence,
        significance=significance,
        condition=condition,
        **reading.keywords(),
    )
    for path, suffix in suffixes.items():
        if suffix in FIGURES:
            save_figure(path, lambda: sfsun.plots.fit_result(result))
        else:
            with whole_file(path) as file:
                file.write(_document(result).encode())
    print(_document(result) if json else f"{result}\n", end="")
    if not result.ok:
        raise typer.Exit(2 if result.diagnosis.startswith("NOT CHECKED") else 1)


def _document(result: "sfsun.Fit") -> str:
    from sfsun.files.output import to_json

    [run] = result.runs
    return to_json(
        "fit",
        ok=result.ok,
        diagnosis=result.diagnosis,
        p_value=result.p_value,
        values={name: _numbers(value) for name, value in result.values.items()},
        intervals={name: list(map(_numbers, ends)) for name, ends in result.intervals.items()},
        confidence=result.confidence,
        undetermined=result.undetermined,
        notes=result.notes,
        shots=run.shots,
        outcomes=run.outcomes,
        expected=run.expected,
        observed=run.observed,
    )


def _numbers(value: "ArrayLike") -> object:
    """JSON has no complex numbers, and null must do for an end that is infinite or withheld."""
    import numpy as np

    array = np.asarray(value)
    if np.iscomplexobj(array):
        return {"real": array.real, "imag": array.imag}
    if array.ndim:
        return list(map(_numbers, array))
    return float(array) if math.isfinite(array) else None
