"""`sfsun distribution` and `sfsun decompose`: the probabilities of outcomes, without and with their sectors."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

import sfsun
from sfsun.cli.figures import FIGURES, save_figure
from sfsun.cli.help import OUTPUT
from sfsun.cli.options import CircuitFile, ExperimentOptions, Json, numbers, option
from sfsun.cli.scans import ScanOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sfsun.results.stored import Record

Outcome = Annotated[str | None, option("Only this outcome, which reaches more photons.", "1,1,1")]
Top = Annotated[
    int, typer.Option(min=1, max=200, metavar="N", help="Show the N likeliest outcomes.", rich_help_panel=OUTPUT)
]
_FILES = "Write a .csv or .json file, or draw a .png, .svg or .pdf file. May be repeated."
Files = Annotated[list[str] | None, option(_FILES, "FILE", "--output", "-o", under=OUTPUT)]


def distribution(
    circuit: CircuitFile,
    options: ExperimentOptions,
    scans: ScanOptions,
    outcome: Outcome = None,
    top: Top = 12,
    output: Files = None,
    json: Json = False,
) -> None:
    """Compute the probability of each outcome.

    It reaches more photons than decompose, which also gives the symmetry sectors.
    """
    from sfsun.experiments.experiment import setup_of
    from sfsun.results.distribution import distribution_record, distribution_table

    files = _checked(output)
    experiment, counts = options.experiment(circuit), numbers("--outcome", outcome)
    if scans.scan is not None:
        _deliver_scan(scans.run(experiment, options, counts, by_sector=False), scans, options, files, json)
        return
    setup = setup_of(experiment)
    result = setup.distribution() if counts is None else setup.distribution_at(tuple(counts))
    record = distribution_record(result)
    _deliver(record, lambda: sfsun.plots.distribution(result, count=top), files, json)
    if not json:
        _print_condition(setup.detectors.conditioned, setup.success)
        print(distribution_table(result, top))


def decompose(
    circuit: CircuitFile,
    options: ExperimentOptions,
    scans: ScanOptions,
    outcome: Outcome = None,
    depth: Annotated[
        int | None, option("Only the sectors with at most N boxes below the first row; reaches many photons.", "N")
    ] = None,
    top: Top = 12,
    output: Files = None,
    json: Json = False,
) -> None:
    """Split each outcome's probability by symmetry.

    The parts, or sectors, are the ways in which the photons behave under exchange.
    """
    from sfsun.experiments.experiment import setup_of
    from sfsun.light.depth import checked_depth
    from sfsun.results.decomposition import decomposition_record, decomposition_table

    depth, files = checked_depth(depth), _checked(output)
    experiment, counts = options.experiment(circuit), numbers("--outcome", outcome)
    if scans.scan is not None:
        _deliver_scan(scans.run(experiment, options, counts, depth=depth), scans, options, files, json)
        return
    setup = setup_of(experiment)
    result = setup.decompose(depth=depth) if counts is None else setup.decompose_at(tuple(counts), depth)
    _deliver(decomposition_record(result), lambda: sfsun.plots.decomposition(result, count=top), files, json)
    if not json:
        _print_condition(setup.detectors.conditioned, result.success_probability)
        if counts is None:
            print("Sector weights", result.weights, sep="\n", end="\n\n")
        print(decomposition_table(result, top))


def _checked(paths: list[str] | None) -> dict[str, str]:
    """{path: suffix}"""
    from sfsun.files.output import suffix_of
    from sfsun.results import stored

    return {path: suffix_of(path, (*stored.SUFFIXES, *FIGURES)) for path in paths or ()}


def _deliver(record: "Record", draw: Callable[[], "Figure"], files: dict[str, str], json: bool) -> None:
    """All but the printed table."""
    from sfsun.results import stored

    for path, suffix in files.items():
        if suffix in FIGURES:
            save_figure(path, draw)
        else:
            stored.write(path, record)
    if json:
        print(stored.to_json(record), end="")


def _deliver_scan(
    result: "sfsun.Scan | sfsun.Landscape",
    scans: ScanOptions,
    options: ExperimentOptions,
    files: dict[str, str],
    json: bool,
) -> None:
    from sfsun.results.landscape import landscape_record
    from sfsun.results.scan import scan_record

    record = scan_record(result) if isinstance(result, sfsun.Scan) else landscape_record(result)
    _deliver(record, lambda: scans.draw(result, options), files, json)
    if not json:
        print(result)


def _print_condition(is_conditioned: bool, success: float) -> None:
    if is_conditioned:
        print(f"Success probability {success:.6g}; all else is conditional on success.\n")
