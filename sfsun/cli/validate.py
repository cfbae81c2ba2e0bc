"""`sfsun validate`."""

import dataclasses
from typing import Annotated

import typer

import sfsun
from sfsun.cli.figures import FIGURES, save_figure
from sfsun.cli.options import CircuitFile, ExperimentOptions, Json, ReadingOptions, option

_RESULTS = "A file of probabilities, counts or samples. FILE:NAME picks a sheet, variable or key."


def validate(
    circuit: CircuitFile,
    results: Annotated[str, typer.Argument(metavar="RESULTS", help=_RESULTS)],
    options: ExperimentOptions,
    reading: ReadingOptions,
    shots: Annotated[int | None, option("The results are frequencies among so many events.", "N")] = None,
    tolerance: Annotated[float | None, option("How far probabilities may differ. Default: 1e-7 at most.", "X")] = None,
    partial: Annotated[bool, option("Compare only the probabilities that are listed.", None, "--partial")] = False,
    significance: Annotated[float, typer.Option(help="The false-alarm rate of the test on counts.")] = 0.01,
    condition: Annotated[bool, typer.Option(help="Condition on the kinds of event that were recorded.")] = True,
    output: Annotated[
        str | None, option("Draw model against data in a .png, .svg or .pdf file.", "FILE", "--output", "-o")
    ] = None,
    json: Json = False,
) -> None:
    """Compare another simulator's numbers, or lab counts, with ours, and say why they disagree."""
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
        **vars(reading),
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
