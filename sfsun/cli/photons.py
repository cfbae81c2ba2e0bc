"""`sfsun decompose` and `sfsun sample`."""

import functools
import sys
from typing import Annotated, cast

import typer

import sfsun
from sfsun.cli.figures import FIGURES, save_figure
from sfsun.cli.options import CircuitFile, ExperimentOptions, Json, Scheduler, connected, numbers, option
from sfsun.errors import SfsunError

_MAX_POINTS = 100_000
_INTERRUPTED = 130


def decompose(
    circuit: CircuitFile,
    options: ExperimentOptions,
    top: Annotated[int, typer.Option(min=1, max=200, help="Show this many of the likeliest outcomes.")] = 12,
    outcome: Annotated[str | None, option("Only this outcome, which reaches more photons.", "1,1,1")] = None,
    depth: Annotated[
        int | None, option("Only the sectors with at most N boxes below the first row; reaches many photons.", "N")
    ] = None,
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
    from sfsun.experiments.experiment import setup_of
    from sfsun.files.output import suffix_of
    from sfsun.light.depth import checked_depth
    from sfsun.results import stored

    depth = checked_depth(depth)
    files = {path: suffix_of(path, (*stored.SUFFIXES, *FIGURES)) for path in output or ()}
    experiment, counts = options.experiment(circuit), numbers("--outcome", outcome)
    result: sfsun.Decomposition | sfsun.Scan
    if scan is not None:
        result = scanned = _scan(experiment, options, counts, numbers("--scan", scan, float), depth, scheduler)
        draw = functools.partial(sfsun.plots.scan, scanned, xlabel=f"factor on the delays {options.delays}")
    elif scheduler is not None:
        raise SfsunError("--scheduler shares out the points of a --scan; one decomposition runs here. Drop it.")
    else:
        setup = setup_of(experiment)
        result = setup.decompose(depth=depth) if counts is None else setup.decompose_at(tuple(counts), depth)
        draw = functools.partial(sfsun.plots.decomposition, result, count=top)
    for path, suffix in files.items():
        if suffix in FIGURES:
            save_figure(path, draw)
        else:
            result.save(path)
    if isinstance(result, sfsun.Scan):
        _print_scan(result, json)
    else:
        conditioned = setup_of(experiment).detectors.conditioned
        _print_decomposition(result, json, top, conditioned=conditioned, with_weights=counts is None)


def _print_scan(result: "sfsun.Scan", json: bool) -> None:
    from sfsun.results import stored
    from sfsun.results.scan import scan_record

    print(stored.to_json(scan_record(result)).rstrip() if json else result)


def _print_decomposition(
    result: "sfsun.Decomposition", json: bool, top: int, *, conditioned: bool, with_weights: bool
) -> None:
    from sfsun.results import stored
    from sfsun.results.decomposition import decomposition_record, decomposition_table

    if json:
        print(stored.to_json(decomposition_record(result)).rstrip())
        return
    if conditioned:
        print(f"Success probability {result.success_probability:.6g}; all else is conditional on success.\n")
    if with_weights:
        print("Sector weights", result.weights, sep="\n", end="\n\n")
    print(decomposition_table(result, top))


def sample(
    circuit: CircuitFile,
    options: ExperimentOptions,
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
    from sfsun.experiments.experiment import sample_chunks
    from sfsun.files.output import csv_rows, to_json

    if json and output:
        raise SfsunError("--json prints the samples and --output writes them. Give one of the two.")
    experiment, parts = options.experiment(circuit), numbers("--sector", sector)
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
            chunks = sample_chunks(experiment, shots, seed, parts, client)
            print(",".join(column_names(experiment.detectors)))
            for chunk in chunks:
                print(csv_rows(chunk).decode(), end="", flush=True)


def _scan(
    experiment: "sfsun.Experiment",
    options: ExperimentOptions,
    outcome: list[int] | None,
    span: list[float],
    depth: int | None,
    scheduler: str | None,
) -> "sfsun.Scan":
    import numpy as np

    from sfsun.arguments import integer
    from sfsun.experiments.keywords.likeness import Likeness
    from sfsun.experiments.photons import with_likeness

    if outcome is None or options.delays is None or len(span) != 3:
        raise SfsunError("--scan needs --outcome and --delays, as in --scan -3,3,61 --outcome 1,1 --delays 0,1.")
    delays, photons = np.array(numbers("--delays", options.delays, float)), cast(sfsun.Photons, experiment.photons)

    def delayed(factor: float) -> sfsun.Photons:
        return with_likeness(photons, Likeness(delays=factor * delays, bandwidth=options.bandwidth))

    with connected(scheduler) as client, np.errstate(all="ignore"):
        return experiment.scan(
            np.linspace(span[0], span[1], integer("The POINTS of --scan", span[2], 2, _MAX_POINTS)),
            photons=delayed,
            outcomes=[outcome],
            depth=depth,
            client=client,
        )
