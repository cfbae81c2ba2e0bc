"""`sfsun distribution`, `sfsun decompose` and `sfsun sample`: the outcomes of an experiment."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import sfsun
from sfsun.cli.options import (
    FIGURES,
    OUTPUT,
    SCANS,
    CircuitFile,
    ExperimentOptions,
    Json,
    connected,
    count_option,
    numbers,
    option,
    save_figure,
)
from sfsun.core.errors import SfsunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sfsun.core.arguments import Array
    from sfsun.results.stored import Record

# The options that turn a command into a scan over delays, along a line or over a plane.

_MAX_POINTS = 100_000
_SPAN = "FROM,TO,POINTS"


@dataclass
class ScanOptions:
    scan: Annotated[str | None, option("Scan --outcome as --delays are multiplied by x.", _SPAN, under=SCANS)] = None
    delays_y: Annotated[
        str | None, option("Scan a plane: add these delays too, multiplied by y.", "0,0,1", under=SCANS)
    ] = None
    scan_y: Annotated[str | None, option("The values of y. Default: those of --scan.", _SPAN, under=SCANS)] = None
    scheduler: Annotated[
        str | None, option("Share out the points on the Dask scheduler at this address.", "ADDRESS", under=SCANS)
    ] = None

    def __post_init__(self) -> None:
        if self.scan is None and self.scheduler is not None:
            raise SfsunError("--scheduler shares out the points of a --scan; anything else runs here. Drop it.")
        if self.scan_y is not None and self.delays_y is None:
            raise SfsunError("--scan-y needs the delays that it multiplies, as in --delays-y 0,0,1.")
        if self.scan is None and self.delays_y is not None:
            raise SfsunError("--delays-y is the second direction of a scan. Add the first, as in --scan -3,3,31.")

    def run(
        self, experiment: "sfsun.Experiment", options: ExperimentOptions, outcome: list[int] | None, **keywords: Any
    ) -> "sfsun.Scan | sfsun.Landscape":
        """`keywords` are those of `Experiment.scan`."""
        import numpy as np

        if outcome is None or options.delays is None or self.scan is None:
            raise SfsunError("--scan needs --outcome and --delays, as in --scan -3,3,61 --outcome 1,1 --delays 0,1.")
        along_x = np.array(numbers("--delays", options.delays, float))
        along_y = 0 * along_x if self.delays_y is None else np.array(numbers("--delays-y", self.delays_y, float))
        if len(along_y) != len(along_x) or not np.isfinite(along_y).all():
            raise SfsunError(f"--delays-y needs {len(along_x)} finite numbers, as --delays has; got {self.delays_y!r}.")

        def delayed(x: float, y: float = 0.0) -> Any:
            photons = cast(Any, experiment.photons)  # a `Photons`, or `Sources`
            return photons._delayed(x * along_x + y * along_y)

        with connected(self.scheduler) as client, np.errstate(all="ignore"):
            xs, keywords = _span("--scan", self.scan), keywords | {"outcomes": [outcome], "client": client}
            if self.delays_y is None:
                return experiment.scan(xs, photons=delayed, **keywords)
            ys = xs if self.scan_y is None else _span("--scan-y", self.scan_y)
            return experiment.landscape(xs, ys, photons=delayed, **keywords)

    def draw(self, result: "sfsun.Scan | sfsun.Landscape", options: ExperimentOptions) -> "Figure":
        across, up = (f"factor on the delays {delays}" for delays in (options.delays, self.delays_y))
        if isinstance(result, sfsun.Scan):
            return sfsun.plots.scan(result, xlabel=across)
        return sfsun.plots.landscape(result, xlabel=across, ylabel=up)


def _span(flag: str, text: str) -> "Array":
    import numpy as np

    from sfsun.core.arguments import integer

    span = numbers(flag, text, float)
    if len(span) != 3:
        raise SfsunError(f"{flag} takes {_SPAN}, as in {flag} -3,3,61; got {text!r}.")
    return np.linspace(span[0], span[1], integer(f"The POINTS of {flag}", span[2], 2, _MAX_POINTS))


# The commands.

Outcome = Annotated[str | None, option("Only this outcome, which reaches more photons.", "1,1,1")]
MaxPhotons = Annotated[int | None, option("For squeezers and lasers: list up to so many photons.", "N")]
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
    max_photons: MaxPhotons = None,
    top: Top = 12,
    output: Files = None,
    json: Json = False,
) -> None:
    """Compute the probability of each outcome.

    It reaches more photons than decompose, which also gives the symmetry sectors.
    """
    from sfsun.results.distribution import distribution_record, distribution_table

    files = _checked(output)
    experiment, counts = options.experiment(circuit), numbers("--outcome", outcome)
    if scans.scan is not None:
        _deliver_scan(
            scans.run(experiment, options, counts, by_sector=False, max_photons=max_photons),
            scans,
            options,
            files,
            json,
        )
        return
    if counts is not None and max_photons is not None:
        raise SfsunError("--max-photons ends a list, and the probability of one --outcome has no cutoff. Drop it.")
    setup = experiment._setup.up_to(max_photons)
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
    max_photons: MaxPhotons = None,
    top: Top = 12,
    output: Files = None,
    json: Json = False,
) -> None:
    """Split each outcome's probability by symmetry.

    The parts, or sectors, are the ways in which the photons behave under exchange.
    """
    from sfsun.irreps.partitions import checked_depth
    from sfsun.results.decomposition import decomposition_record, decomposition_table

    depth, files = checked_depth(depth), _checked(output)
    experiment, counts = options.experiment(circuit), numbers("--outcome", outcome)
    if scans.scan is not None:
        _deliver_scan(
            scans.run(experiment, options, counts, depth=depth, max_photons=max_photons), scans, options, files, json
        )
        return
    setup = experiment._setup.up_to(max_photons)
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
    from sfsun.results.scan import landscape_record, scan_record

    record = scan_record(result) if isinstance(result, sfsun.Scan) else landscape_record(result)
    _deliver(record, lambda: scans.draw(result, options), files, json)
    if not json:
        print(result)


def _print_condition(is_conditioned: bool, success: float) -> None:
    if is_conditioned:
        print(f"Success probability {success:.6g}; all else is conditional on success.\n")


_INTERRUPTED = 130


def sample(
    circuit: CircuitFile,
    options: ExperimentOptions,
    shots: Annotated[int, count_option("How many samples, as in 500 or 1e6.")] = 10,
    seed: Annotated[int | None, option("Gives the same samples on any number of threads or workers.", "N")] = None,
    sector: Annotated[str | None, option("Sample from this symmetry sector alone.", "2,1")] = None,
    output: Annotated[
        str | None, option("Write a .csv or .npy file as the shots come.", "FILE", "--output", "-o", under=OUTPUT)
    ] = None,
    scheduler: Annotated[str | None, option("Run on the Dask scheduler at this address.", "ADDRESS")] = None,
    json: Json = False,
) -> None:
    """Draw exact samples.

    They are printed as CSV, or written to a file.
    """
    from sfsun.detection.outcomes import column_names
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
            chunks = experiment._sample_chunks(shots, seed, parts, client)
            print(",".join(column_names(experiment.detectors)))
            for chunk in chunks:
                print(csv_rows(chunk).decode(), end="", flush=True)
