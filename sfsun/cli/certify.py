"""`sfsun certify`."""

from typing import Annotated

import typer

import sfsun
from sfsun.cli.figures import FIGURES, save_figure
from sfsun.cli.options import CircuitFile, ExperimentOptions, Json, ReadingOptions, option

_RESULTS = "A file of counts, samples or probabilities. FILE:NAME picks a sheet, variable or key."


def certify(
    circuit: CircuitFile,
    results: Annotated[str, typer.Argument(metavar="RESULTS", help=_RESULTS)],
    options: ExperimentOptions,
    reading: ReadingOptions,
    confidence: Annotated[float, typer.Option(help="The least chance that an interval holds its weight.")] = 0.95,
    significance: Annotated[float, typer.Option(help="The most that a sound claim may risk being withheld.")] = 0.01,
    tolerance: Annotated[float | None, option("How far probabilities may be off. Default: 1e-7 at most.", "X")] = None,
    condition: Annotated[bool, typer.Option(help="Condition on the kinds of event that were recorded.")] = True,
    output: Annotated[
        str | None, option("Draw the intervals in a .png, .svg or .pdf file.", "FILE", "--output", "-o")
    ] = None,
    json: Json = False,
) -> None:
    """Bound each sector's weight from lab counts, whatever the photons' internal states.

    How alike the photons are said to be is not used. The exit status is 1 if no state fits and the claim is withheld.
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
        **vars(reading),
    )
    if output:
        save_figure(output, lambda: sfsun.plots.certificate(claim))
    if json:
        print(_as_json(claim), end="")
    else:
        print(claim)
    if not claim.ok:
        raise typer.Exit(1)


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
