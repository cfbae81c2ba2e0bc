"""`sfsun dip` and `sfsun characterize`: the commands that measure the photons and the chip."""

from typing import Annotated

import typer

import sfsun
from sfsun.cli.analysis import Confidence, Outputs, Significance, check_outputs, fit_document, report
from sfsun.cli.options import CIRCUIT, READING, ExperimentOptions, Json, option, pair_and_file
from sfsun.core.errors import SfsunError

_BALANCED = [[0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]]

Decimal = Annotated[str | None, option("The decimal mark, which tells whether 1.200 is 1200.", ".|,", under=READING)]


def dip(
    results: Annotated[str, typer.Argument(metavar="FILE", help="A table of delays, in any unit, and raw counts.")],
    options: ExperimentOptions,
    circuit: Annotated[str | None, option("The splitter, if it is not balanced.", "FILE", under=CIRCUIT)] = None,
    columns: Annotated[
        str | None, option("The names of the delays, the counts and any durations.", "A,B[,C]", under=READING)
    ] = None,
    decimal: Decimal = None,
    confidence: Confidence = 0.95,
    significance: Significance = 0.01,
    output: Outputs = None,
    json: Json = False,
) -> None:
    """Fit a Hong-Ou-Mandel dip.

    With --circuit, --g2 or any other option of the experiment, the visibility is that of the photons themselves.
    Without them, it is the depth of the dip as it stands.
    """
    check_outputs(output)
    if fitted := [
        name for name in ("overlap", "visibility", "gram", "delays", "bandwidth") if getattr(options, name) is not None
    ]:
        raise SfsunError(f"--{fitted[0]} says how alike the photons are, which is what dip finds. Drop it.")
    experiment = None
    if circuit is not None or options != ExperimentOptions():
        options.photons = options.photons or "1,1"
        experiment = options.experiment(circuit or _BALANCED, takes_errors=True)
    result = sfsun.fit_dip(
        results,
        experiment=experiment,
        columns=None if columns is None else [name.strip() for name in columns.split(",")],
        decimal=decimal,
        confidence=confidence,
        significance=significance,
    )
    data = {name: getattr(result, name) for name in ("delays", "coincidences", "durations", "contrast")}
    report(result, lambda: fit_document(result, **data), lambda: sfsun.plots.dip(result), output, json)


_PAIRS = "Two-photon counts: 0,1=FILE for the inputs 0 and 1, repeated; or one FILE with a column named inputs."
_DIPS = "Rows of two inputs, two outputs, the visibility of their dip, and its error."


def characterize(
    singles: Annotated[
        str, typer.Argument(metavar="SINGLES", help="One-photon counts or powers, with a row for each output.")
    ],
    pairs: Annotated[list[str] | None, option(_PAIRS, "[I,J=]FILE")] = None,
    visibilities: Annotated[str | None, option(_DIPS, "FILE")] = None,
    design: Annotated[
        str | None, option("The circuit that was meant. The result takes its port phases.", "FILE")
    ] = None,
    g2: Annotated[float, option("That of the emitters of the pairs.", "X")] = 0.0,
    power_error: Annotated[float | None, option("The relative error of singles that are powers.", "X")] = None,
    significance: Significance = 0.01,
    outcomes: Annotated[
        str | None, option("How the pairs write an outcome: occupations or detectors.", "KIND", under=READING)
    ] = None,
    first_detector: Annotated[
        int | None, option("Whether their detectors count from 0 or 1.", "0|1", under=READING)
    ] = None,
    column: Annotated[str | None, option("Which of their columns holds the counts.", "NAME", under=READING)] = None,
    decimal: Decimal = None,
    output: Outputs = None,
    json: Json = False,
) -> None:
    """Measure the matrix and the efficiencies of a chip.

    The .json file that it writes takes the place of a circuit wherever photons are sent in, and brings its errors
    along.
    """
    check_outputs(output)
    files = dict(map(pair_and_file, pairs or ()))
    if len(files) < len(pairs or ()) or (None in files and len(files) > 1):
        raise SfsunError("--pairs takes one table of all pairs, or one file for each, as in --pairs 0,1=a.csv.")
    chip = sfsun.characterize(
        singles,
        files.get(None) or files or None,
        visibilities=visibilities,
        design=design,
        g2=g2,
        power_error=power_error,
        significance=significance,
        outcomes=outcomes,
        first_detector=first_detector,
        column=column,
        decimal=decimal,
    )
    report(chip, chip._document, lambda: sfsun.plots.calibration(chip), output, json)
