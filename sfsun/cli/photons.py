"""`sfsun decompose`, `sfsun sample` and `sfsun validate`."""

import dataclasses
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import sfsun
from sfsun.cli.options import CircuitFile, ExperimentOptions, Json, Scheduler, connected, numbers, option
from sfsun.errors import SfsunError

_FIGURES = (".png", ".svg", ".pdf")
_MAX_POINTS = 100_000
_INTERRUPTED = 130


def decompose(
    circuit: CircuitFile,
    setup: ExperimentOptions,
    top: Annotated[int, typer.Option(min=1, max=200, help="Show this many of the likeliest outcomes.")] = 12,
    outcome: Annotated[str | None, option("Only this outcome, which reaches more photons.", "1,1,1")] = None,
    scan: Annotated[
        str | None, option("Scan --outcome as --delays are multiplied by these factors.", "FROM,TO,POINTS")
    ] = None,
    output: Annotated[
        list[str] | None,
        option("Write a .csv, .json, .png, .svg or .pdf file; may be repeated.", "FILE", "--output", "-o"),
    ] = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Split each outcome's probability by the permutation symmetry of the photons."""
    from sfsun.files.output import suffix_of
    from sfsun.results import stored

    files = {path: suffix_of(path, (*stored.SUFFIXES, *_FIGURES)) for path in output or ()}
    experiment, counts = setup.experiment(circuit), numbers("--outcome", outcome)
    result: sfsun.Decomposition | sfsun.Scan
    if scan is not None:
        result = scanned = _scan(experiment, setup, counts, numbers("--scan", scan, float), scheduler)
        draw = functools.partial(sfsun.plots.scan, scanned, xlabel=f"factor on the delays {setup.delays}")
    elif scheduler is not None:
        raise SfsunError("--scheduler shares out the points of a --scan; one decomposition runs here. Drop it.")
    else:
        result = experiment.decompose() if counts is None else experiment._model.decompose_at(counts)
        draw = functools.partial(sfsun.plots.decomposition, result, count=top)
    for path, suffix in files.items():
        if suffix in _FIGURES:
            _save_figure(path, draw)
        else:
            result.save(path)
    if json or isinstance(result, sfsun.Scan):
        print(stored.to_json(result._record()).rstrip() if json else result)
        return
    if experiment._model.detectors.conditioned:
        print(f"Success probability {result.success_probability:.6g}; all else is conditional on success.\n")
    if counts is None:
        print("Sector weights", result.weights, sep="\n", end="\n\n")
    print(result._table(top))


def sample(
    circuit: CircuitFile,
    setup: ExperimentOptions,
    shots: Annotated[int, typer.Option(min=0, help="How many samples.")] = 10,
    seed: Annotated[int | None, option("Gives the same samples on any number of threads or workers.", "N")] = None,
    sector: Annotated[str | None, option("Sample from this symmetry sector alone.", "2,1")] = None,
    output: Annotated[
        str | None, option("Write a .csv or .npy file as the shots come.", "FILE", "--output", "-o")
    ] = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Draw exact samples, and print them as CSV or write them to a file."""
    from sfsun.detection.outcomes import column_names
    from sfsun.files.output import csv_rows, to_json

    if json and output:
        raise SfsunError("--json prints the samples and --output writes them. Give one of the two.")
    experiment, parts = setup.experiment(circuit), numbers("--sector", sector)
    with connected(scheduler) as client:
        if output:
            try:
                experiment.save_samples(output, shots, seed, sector=parts, client=client)
            except KeyboardInterrupt:
                print(f"Interrupted. The finished shots are in {output}.", file=sys.stderr)
                raise typer.Exit(_INTERRUPTED) from None
            print(f"{shots:,} shots are in {output}.")
        elif json:
            samples = experiment.sample(shots, seed, sector=parts, client=client)
            print(to_json("samples", detectors=experiment.detectors, samples=samples), end="")
        else:
            chunks = experiment._chunks(shots, seed, parts, client)
            print(",".join(column_names(experiment.detectors)))
            for chunk in chunks:
                print(csv_rows(chunk).decode(), end="", flush=True)


def validate(
    circuit: CircuitFile,
    results: Annotated[str, typer.Argument(metavar="RESULTS", help="A file of probabilities, counts or samples.")],
    setup: ExperimentOptions,
    values: Annotated[str | None, option("What the file holds: probabilities, counts or samples.", "KIND")] = None,
    outcomes: Annotated[str | None, option("How it writes an outcome: occupations or detectors.", "KIND")] = None,
    first_detector: Annotated[int | None, option("Whether its detectors count from 0 or from 1.", "0|1")] = None,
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
        suffix_of(output, _FIGURES)
    report = sfsun.validate(
        setup.experiment(circuit),
        results,
        tolerance=tolerance,
        partial=partial,
        significance=significance,
        condition=condition,
        values=values,
        outcomes=outcomes,
        first_detector=first_detector,
    )
    if output:
        _save_figure(output, lambda: sfsun.plots.validation(report))
    print(to_json("validation", **dataclasses.asdict(report)).rstrip() if json else report)
    if not report.ok:
        raise typer.Exit(2 if report.diagnosis.startswith("NOT CHECKED") else 1)


def _scan(
    experiment: "sfsun.Experiment", setup: ExperimentOptions, outcome: Any, span: list[float], scheduler: str | None
) -> "sfsun.Scan":
    import numpy as np

    from sfsun.arguments import integer

    if outcome is None or setup.delays is None or len(span) != 3:
        raise SfsunError("--scan needs --outcome and --delays, as in --scan -3,3,61 --outcome 1,1 --delays 0,1.")
    delays, occupations = np.array(numbers("--delays", setup.delays, float)), experiment._model.light.peaks
    with connected(scheduler) as client, np.errstate(all="ignore"):
        return experiment.scan(
            np.linspace(span[0], span[1], integer("The POINTS of --scan", span[2], 2, _MAX_POINTS)),
            photons=lambda factor: sfsun.Photons(occupations, delays=factor * delays, bandwidth=setup.bandwidth),
            outcomes=[outcome],
            client=client,
        )


def _save_figure(path: str, draw: Callable[[], Any]) -> None:
    import matplotlib

    from sfsun.files.output import whole_file

    matplotlib.use("agg")
    with whole_file(path) as file:
        draw().savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)
