"""`sfsun validate`, `sfsun fit` and `sfsun certify`: the commands that read results."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

import sfsun
from sfsun.cli.options import (
    FIGURES,
    OUTPUT,
    CircuitFile,
    Condition,
    ExperimentOptions,
    Json,
    ReadingOptions,
    ResultsFile,
    count_option,
    option,
    save_figure,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

_FIT_OUTPUT = "Draw the fit in a .png, .svg or .pdf file, or store it in a .json file. May be repeated."
Outputs = Annotated[list[str] | None, option(_FIT_OUTPUT, "FILE", "--output", "-o", under=OUTPUT)]
Significance = Annotated[float, typer.Option(metavar="X", help="The false-alarm rate of the test of the fit.")]
Confidence = Annotated[float, typer.Option(metavar="X", help="The confidence of each interval.")]


def validate(
    circuit: CircuitFile,
    results: ResultsFile,
    options: ExperimentOptions,
    reading: ReadingOptions,
    shots: Annotated[int | None, count_option("The results are frequencies among so many events.")] = None,
    tolerance: Annotated[float | None, option("How far probabilities may differ. Default: 1e-7 at most.", "X")] = None,
    partial: Annotated[bool, option("Compare only the probabilities that are listed.", None, "--partial")] = False,
    significance: Annotated[
        float, typer.Option(metavar="X", help="The false-alarm rate of the test on counts.")
    ] = 0.01,
    condition: Condition = True,
    output: Annotated[
        str | None,
        option("Draw model against data in a .png, .svg or .pdf file.", "FILE", "--output", "-o", under=OUTPUT),
    ] = None,
    json: Json = False,
) -> None:
    """Test lab counts or simulated results against a model.

    Where they disagree, it names the likely cause, and the exit status is 1.
    """
    from sfsun.files.output import suffix_of, to_json

    if output:
        suffix_of(output, FIGURES)
    verdict = sfsun.validate(
        options.experiment(circuit, takes_errors=True),
        results,
        tolerance=tolerance,
        partial=partial,
        significance=significance,
        condition=condition,
        shots=shots,
        **reading.keywords(),
    )

    def document() -> str:
        fields = {name: value for name, value in dataclasses.asdict(verdict).items() if not name.startswith("_")}
        return to_json("validation", **fields)

    report(verdict, document, lambda: sfsun.plots.validation(verdict), [output] if output else [], json)


_VARY = (
    "What to fit, between commas: overlap, visibility, gram, delays, bandwidth, brightness, g2, efficiency, "
    "dark-counts, matrix, rate, squeezing, purity, or the name of a --parameter. Each starts at its given value."
)


def fit(
    circuit: CircuitFile,
    results: ResultsFile,
    vary: Annotated[list[str], option(_VARY, "NAMES")],
    options: ExperimentOptions,
    reading: ReadingOptions,
    confidence: Confidence = 0.95,
    significance: Significance = 0.01,
    condition: Condition = True,
    output: Outputs = None,
    json: Json = False,
) -> None:
    """Fit a model to lab counts, with intervals.

    The photons, the detectors and the circuit's parameters can all vary.
    """
    check_outputs(output)
    names = [name.strip().replace("dark-counts", "dark_counts") for name in ",".join(vary).split(",")]
    result = sfsun.fit(
        options.experiment(circuit, takes_errors=True),
        results,
        names,
        confidence=confidence,
        significance=significance,
        condition=condition,
        **reading.keywords(),
    )
    report(result, lambda: fit_document(result), lambda: sfsun.plots.fit_result(result), output, json)


def check_outputs(paths: list[str] | None) -> None:
    from sfsun.files.output import suffix_of

    for path in paths or ():
        suffix_of(path, (*FIGURES, ".json"))


def report(
    result: "sfsun.Validation | sfsun.Fit | sfsun.Calibration | sfsun.Certificate",
    document: Callable[[], str],
    draw: Callable[[], "Figure"],
    paths: list[str] | None,
    json: bool,
) -> None:
    """Writes the files, prints the result, and sets the exit status."""
    from sfsun.files.output import whole_file

    for path in paths or ():
        if path.lower().endswith(FIGURES):
            save_figure(path, draw)
        else:
            with whole_file(path) as file:
                file.write(document().encode())
    print(document() if json else f"{result}\n", end="")
    if not result.ok:
        raise typer.Exit(2 if result.diagnosis.startswith("NOT CHECKED") else 1)


def fit_document(result: "sfsun.Fit", **more: object) -> str:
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
        **more,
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


def certify(
    circuit: CircuitFile,
    results: ResultsFile,
    options: ExperimentOptions,
    reading: ReadingOptions,
    confidence: Confidence = 0.95,
    significance: Annotated[float, typer.Option(metavar="X", help="The risk that a sound claim is withheld.")] = 0.01,
    tolerance: Annotated[float | None, option("How far probabilities may be off. Default: 1e-7 at most.", "X")] = None,
    condition: Condition = True,
    output: Annotated[
        str | None, option("Draw the intervals in a .png, .svg or .pdf file.", "FILE", "--output", "-o", under=OUTPUT)
    ] = None,
    json: Json = False,
) -> None:
    """Bound the photons' sector weights from lab counts.

    The bounds hold for any internal states, so how alike the photons are said to be is not used. The exit status is 1
    if no state fits and the claim is withheld.
    """
    from sfsun.files.output import suffix_of

    if output:
        suffix_of(output, FIGURES)
    claim = sfsun.certify(
        options.experiment(circuit, takes_errors=True),
        results,
        confidence=confidence,
        significance=significance,
        tolerance=tolerance,
        condition=condition,
        **reading.keywords(),
    )
    report(claim, lambda: _as_json(claim), lambda: sfsun.plots.certificate(claim), [output] if output else [], json)


def _as_json(claim: "sfsun.Certificate") -> str:
    from sfsun.files.output import to_json

    sectors = [
        {
            "partition": parts,
            "weight": weight,
            "interval": claim.intervals[parts],
            "determined": parts not in claim.undetermined,
        }
        for parts, weight in claim.weights.items()
    ]
    plain = {name: value for name, value in vars(claim).items() if name not in ("weights", "intervals", "undetermined")}
    return to_json("certificate", **plain, sectors=sectors)
