"""`sfsun validate`."""

import dataclasses
from typing import Annotated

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
    count_option,
    option,
)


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
    report = sfsun.validate(
        options.experiment(circuit),
        results,
        tolerance=tolerance,
        partial=partial,
        significance=significance,
        condition=condition,
        shots=shots,
        **reading.keywords(),
    )
    if output:
        save_figure(output, lambda: sfsun.plots.validation(report))
    if json:
        fields = {name: value for name, value in dataclasses.asdict(report).items() if not name.startswith("_")}
        print(to_json("validation", **fields), end="")
    else:
        print(report)
    if not report.ok:
        raise typer.Exit(2 if report.diagnosis.startswith("NOT CHECKED") else 1)
