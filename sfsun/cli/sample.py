"""`sfsun sample`."""

import sys
from typing import Annotated

import typer

from sfsun.cli.help import OUTPUT
from sfsun.cli.options import CircuitFile, ExperimentOptions, Json, connected, count_option, numbers, option
from sfsun.core.errors import SfsunError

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
