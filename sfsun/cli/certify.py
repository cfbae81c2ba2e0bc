"""`sfsun certify`."""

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
    option,
)


def certify(
    circuit: CircuitFile,
    results: ResultsFile,
    options: ExperimentOptions,
    reading: ReadingOptions,
    confidence: Annotated[float, typer.Option(metavar="X", help="The confidence of each interval.")] = 0.95,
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
        options.experiment(circuit),
        results,
        confidence=confidence,
        significance=significance,
        tolerance=tolerance,
        condition=condition,
        **reading.keywords(),
    )
    if output:
        save_figure(output, lambda: sfsun.plots.certificate(claim))
    if json:
        print(_as_json(claim), end="")
    else:
        print(claim)
    if not claim.ok:
        raise typer.Exit(2 if claim.diagnosis.startswith("NOT CHECKED") else 1)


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
