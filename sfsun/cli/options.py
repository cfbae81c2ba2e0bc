"""The options that several commands share, and what they build."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast, overload

import typer
from typer.core import TyperCommand

import sfsun
from sfsun.core.errors import SfsunError

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure

    from sfsun.circuits.circuit import Circuit
    from sfsun.circuits.load import CircuitLike
    from sfsun.experiments.blueprint import PhotonsLike

# Help pages with their options under headings.

OWN = "Options"
CIRCUIT = "The circuit"
IRREP = "The irrep"
PHOTONS = "The photons, and how alike they are"
EMITTERS = "Real emitters"
DETECTORS = "The detectors"
SELECTION = "Which events are kept"
READING = "Reading the results"
SCANS = "Scans over delays"
OUTPUT = "Output"

_ORDER = (OWN, IRREP, CIRCUIT, PHOTONS, EMITTERS, DETECTORS, SELECTION, READING, SCANS, OUTPUT)
_ARGUMENTS = "Arguments"


class SectionedCommand(TyperCommand):
    """Typer groups options only in Rich's boxes, which are slow to load and cut long names short."""

    def format_options(self, ctx: Any, formatter: Any) -> None:  # Click's classes, whose home varies with Typer
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in (_ARGUMENTS, *_ORDER)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                heading = _ARGUMENTS if is_argument else getattr(parameter, "rich_help_panel", None) or OWN
                sections[heading].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=24)


# The options themselves.

Key = TypeVar("Key")
Number = TypeVar("Number", int, float)

# The arguments of any command that name a file to read.
_INPUT_FILES = ("circuit", "results", "gram", "singles", "visibilities", "design")


def option(text: str, metavar: str | None = None, *names: str, under: str = OWN) -> object:
    """`under` is its heading in the help."""
    return typer.Option(*names, help=text, metavar=metavar, show_default=False, rich_help_panel=under)


def count_option(text: str) -> object:
    return typer.Option(help=text, metavar="N", parser=_count)


def _count(given: str | int) -> int:
    """A point without an exponent is refused, since 10.000 is ten thousand to some."""
    text = str(given).strip()
    with suppress(ValueError):
        count = Fraction(text) if re.fullmatch(r"\+?\d+(\.\d*)?[eE]\+?\d{1,2}", text) else int(text)
        if count >= 0 and count.denominator == 1:
            return int(count)
    raise typer.BadParameter(f"it must be a whole number of at least 0, such as 10000 or 1e4; got {given!r}.")


CircuitFile = Annotated[
    str, typer.Argument(metavar="CIRCUIT", help="A Blackbird, XIR, matrix or calibration file. FILE:NAME picks a part.")
]
ResultsFile = Annotated[
    str,
    typer.Argument(
        metavar="RESULTS", help="A file of counts, samples or probabilities. FILE:NAME picks a sheet, variable or key."
    ),
]
Condition = Annotated[
    bool, typer.Option(help="Condition on the kinds of event that were recorded.", rich_help_panel=READING)
]
Json = Annotated[bool, option("Print JSON instead of tables.", None, "--json", under=OUTPUT)]


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads options from a signature, so each dataclass parameter is laid out there as its fields."""
    groups: dict[str, type] = {}
    laid_out: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            laid_out += inspect.signature(parameter.annotation).parameters.values()
        else:
            laid_out.append(parameter)

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        _protect_inputs(values)
        for name, group in groups.items():
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**fields)
        command(**values)

    by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in laid_out]
    vars(flat)["__signature__"] = inspect.Signature(by_keyword)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in laid_out}
    return flat


def _protect_inputs(values: dict[str, Any]) -> None:
    if output := values.get("output"):
        from sfsun.files.output import require_not_read

        inputs = [values[name] for name in _INPUT_FILES if values.get(name)]
        inputs += [pair_and_file(each)[1] for each in values.get("pairs") or ()]
        require_not_read([output] if isinstance(output, str) else output, inputs)


@overload
def numbers(flag: str, text: str) -> list[int]: ...
@overload
def numbers(flag: str, text: str, kind: type[Number]) -> list[Number]: ...
@overload
def numbers(flag: str, text: str | None) -> list[int] | None: ...
@overload
def numbers(flag: str, text: str | None, kind: type[Number]) -> list[Number] | None: ...
def numbers(flag: str, text: str | None, kind: type[float] = int) -> Sequence[float] | None:
    """A list such as 1,1,0 or (1, 1, 0); None if the option was not given."""
    if text is None:
        return None
    listed = text.strip("()[] ").removesuffix(",").strip()
    if not listed:
        return []
    try:
        return [kind(word) for word in re.split(r"\s*,\s*|\s+", listed)]  # 1,,0 fails on its empty word
    except ValueError:
        expected = "whole numbers" if kind is int else "numbers"
        raise SfsunError(f"{flag} takes {expected} between commas, as in 1,1,0; got {text!r}.") from None


def pair_and_file(text: str) -> tuple[tuple[int, int] | None, str]:
    """0,1=FILE, or a file by itself."""
    found = re.fullmatch(r"(\d+)\s*,\s*(\d+)=(.+)", text)
    return ((int(found[1]), int(found[2])), found[3]) if found else (None, text)


def one_or_each(flag: str, text: str) -> float | list[float]:
    values = numbers(flag, text, float)
    if not values:
        raise SfsunError(f"{flag} takes one number, or several between commas; got {text!r}.")
    return values[0] if len(values) == 1 else values


def pairs(
    flag: str, texts: list[str] | None, key_kind: Callable[[str], Key], value_kind: type[Number], example: str
) -> dict[Key, Number]:
    """KEY=VALUE pairs, from an option that may be repeated or hold several between commas."""
    values: dict[Key, Number] = {}
    for item in ",".join(texts).split(",") if texts else ():
        left, _, right = item.partition("=")
        try:
            key, value = key_kind(left.strip()), value_kind(right)
        except ValueError:
            raise SfsunError(f"{flag} takes pairs such as {example}; got {' '.join(texts or ())!r}.") from None
        if key in values and values[key] != value:
            raise SfsunError(f"{flag} gives {key} both the values {values[key]} and {value}. Keep one.")
        values[key] = value
    return values


_circuit, _irrep, _reading = (functools.partial(option, under=heading) for heading in (CIRCUIT, IRREP, READING))
_photons, _emitters = (functools.partial(option, under=heading) for heading in (PHOTONS, EMITTERS))
_detectors, _selection = (functools.partial(option, under=heading) for heading in (DETECTORS, SELECTION))


@dataclass
class CircuitOptions:
    modes: Annotated[int | None, _circuit("The number of modes, if the file leaves the last ones idle.", "M")] = None
    parameter: Annotated[list[str] | None, _circuit("A value for a free parameter of the circuit.", "NAME=VALUE")] = (
        None
    )
    nearest: Annotated[bool, _circuit("Take the nearest physical matrix for a rounded one.", None, "--nearest")] = False

    def load(self, path: "CircuitLike") -> "Circuit":
        from sfsun.circuits.load import load_circuit

        parameters = pairs("--parameter", self.parameter, str, float, "theta=0.5")
        return load_circuit(path, modes=self.modes, parameters=parameters, nearest=self.nearest)


@dataclass
class ReadingOptions:
    """The keywords of `read_results`."""

    values: Annotated[str | None, _reading("What the file holds: probabilities, counts or samples.", "KIND")] = None
    outcomes: Annotated[str | None, _reading("How it writes an outcome: occupations or detectors.", "KIND")] = None
    first_detector: Annotated[int | None, _reading("Whether its detectors count from 0 or from 1.", "0|1")] = None
    column: Annotated[str | None, _reading("Which of its columns to read, where there are several.", "NAME")] = None
    decimal: Annotated[str | None, _reading("Its decimal mark, which tells whether 1.200 is 1200.", ".|,")] = None
    where: Annotated[
        list[str] | None, _reading("Only the rows of this run. Repeat it to add up runs; '*' is all.", "NAME=VALUE")
    ] = None

    def keywords(self) -> dict[str, Any]:
        where: dict[str, list[str]] = {}
        for pair in self.where or ():
            name, _, value = map(str.strip, pair.rpartition("="))
            if not name or not value:
                raise SfsunError(f"--where takes the name of a column and a value, as in delay=5; got {pair!r}.")
            where.setdefault(name, []).append(value)
        return vars(self) | {"where": {name: each if each[1:] else each[0] for name, each in where.items()} or None}


@dataclass
class IrrepOptions:
    dynkin: Annotated[str | None, _irrep("The irrep, by its Dynkin labels (the paper's K).", "1,1")] = None
    partition: Annotated[str | None, _irrep("The irrep, by its partition.", "2,1,0")] = None
    chain: Annotated[str | None, _irrep("The order in which sites join the subalgebra chain.", "0,2,1")] = None

    def irrep(self, n: int | None) -> "sfsun.Irrep":
        if (self.dynkin is None) == (self.partition is None):
            raise SfsunError("Give the irrep by one of --dynkin 1,1 and --partition 2,1,0.")
        return sfsun.Irrep(
            dynkin=numbers("--dynkin", self.dynkin),
            partition=numbers("--partition", self.partition),
            chain=numbers("--chain", self.chain),
            n=n,
        )


@dataclass
class ExperimentOptions(CircuitOptions):
    photons: Annotated[str | None, _photons("Photons in each input. Default: those the circuit prepares.", "1,1,1")] = (
        None
    )
    overlap: Annotated[float | None, _photons("The overlap (amplitude) of every pair of photons.", "X")] = None
    visibility: Annotated[float | None, _photons("The square of the overlap.", "X")] = None
    gram: Annotated[str | None, _photons("A file with the Gram matrix.", "FILE[:NAME]")] = None
    delays: Annotated[str | None, _photons("The delay of each photon; needs --bandwidth.", "0,0.5,1")] = None
    bandwidth: Annotated[
        float | None, _photons("Standard deviation of the spectrum, in radians per unit of delay.", "X")
    ] = None
    purity: Annotated[float | None, _emitters("The purity of the circuit's squeezers and pair sources.", "X")] = None
    brightness: Annotated[
        str | None, _emitters("The probability that an emitter fires: one, or one for each.", "X")
    ] = None
    g2: Annotated[str | None, _emitters("The emitters' g2(0): one number, or one for each.", "X")] = None
    g2_distinguishable: Annotated[
        bool, typer.Option(help="Whether a second photon is orthogonal to all others.", rich_help_panel=EMITTERS)
    ] = True
    detectors: Annotated[str | None, _detectors("The modes to count; + joins modes into a bin.", "0,1+2")] = None
    threshold: Annotated[bool, _detectors("Detectors only click.", None, "--threshold")] = False
    efficiency: Annotated[
        str | None, _detectors("Detector efficiency: one, or one for each mode. With a calibration, the best.", "X")
    ] = None
    dark_counts: Annotated[str | None, _detectors("Mean dark counts per shot: one, or one for each detector.", "X")] = (
        None
    )
    pixels: Annotated[
        str | None, _detectors("Pixels of a multiplexed detector: one number, or one for each; inf resolves all.", "N")
    ] = None
    herald: Annotated[list[str] | None, _selection("Keep only events with this count in this mode.", "MODE=COUNT")] = (
        None
    )
    postselect: Annotated[int | None, _selection("Keep only events with this many detections.", "N")] = None

    uncertainty: Annotated[
        list[str] | None,
        _circuit("A standard error, of matrix, efficiency, visibility, brightness, g2 or dark-counts.", "NAME=X"),
    ] = None

    def experiment(self, path: "CircuitLike", *, takes_errors: bool = False) -> "sfsun.Experiment":
        from sfsun.experiments.experiment import NOT_GIVEN
        from sfsun.results.calibration import stored_in

        errors = pairs("--uncertainty", self.uncertainty, lambda name: name.replace("-", "_"), float, "g2=0.002")
        if errors and not takes_errors:
            raise SfsunError(
                "--uncertainty counts in validate, fit, certify and dip, but not in a prediction. Drop it."
            )
        circuit: Circuit | sfsun.Calibration
        if (calibration := stored_in(path)) is None:
            circuit = self.load(path)
        elif self.parameter or self.modes is not None:
            raise SfsunError("A calibration takes neither --parameter nor --modes. Drop them.")
        else:
            circuit = calibration
        experiment = sfsun.Experiment(
            circuit,
            self._light(circuit),
            detectors=self._groups(),
            threshold=self.threshold or None,  # None leaves it to the circuit's measurements
            efficiency=NOT_GIVEN if self.efficiency is None else one_or_each("--efficiency", self.efficiency),
            dark_counts=None if self.dark_counts is None else one_or_each("--dark-counts", self.dark_counts),
            pixels=None if self.pixels is None else cast(int | list[int], one_or_each("--pixels", self.pixels)),
            herald=pairs("--herald", self.herald, int, int, "0=1"),
            postselect=self.postselect,
            nearest=self.nearest,
            uncertainty=errors,
        )
        if not takes_errors:  # a prediction; an analysis first finds what was recorded
            experiment._setup.require_scale()
        return experiment

    def _light(self, circuit: "Circuit | sfsun.Calibration") -> "PhotonsLike | None":
        """None takes the photons as the circuit prepares them."""
        from sfsun.experiments.prepared import prepared_light

        keywords: dict[str, Any] = {
            "overlap": self.overlap,
            "visibility": self.visibility,
            "gram": self.gram,
            "purity": self.purity,
            "bandwidth": self.bandwidth,
            "delays": numbers("--delays", self.delays, float),
            "brightness": None if self.brightness is None else one_or_each("--brightness", self.brightness),
            "g2": None if self.g2 is None else one_or_each("--g2", self.g2),
            "g2_distinguishable": None if self.g2_distinguishable else False,
        }
        indistinguishability = {name: value for name, value in keywords.items() if value is not None}
        if self.photons is not None:
            if self.purity is not None:
                raise SfsunError("--purity describes the squeezers of a circuit file, not --photons. Drop one of them.")
            return sfsun.Photons(numbers("--photons", self.photons), **indistinguishability, nearest=self.nearest)
        if not indistinguishability:
            return None
        if isinstance(circuit, sfsun.Calibration) or not circuit.preparations:
            flag = next(iter(indistinguishability)).replace("g2_", "no-g2-")
            raise SfsunError(f"--{flag} describes photons, but there are none. Add --photons 1,1,0.")
        return prepared_light(circuit, indistinguishability)[0]

    def _groups(self) -> list[list[int]] | None:
        if self.detectors is None:
            return None
        listed = self.detectors.strip("()[] ")
        # In "0 1" or "[0,1],[2]" it is unclear which modes share a detector.
        if not re.fullmatch(r"\d+(\s*[+,]\s*\d+)*", listed):
            raise SfsunError(
                f"--detectors takes modes between commas, and + joins modes into a bin, as in 0,1+2; got "
                f"{self.detectors!r}."
            )
        return [numbers("--detectors", group.replace("+", ",")) for group in listed.split(",")]


@contextmanager
def connected(address: str | None) -> Iterator["Client | None"]:
    """A Dask client, or None to run here."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SfsunError('--scheduler needs Dask. In the sfsun folder, run: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SfsunError(
            f"--scheduler {address!r} cannot be reached ({error}). Start one with: dask scheduler"
        ) from None
    with client:
        yield client


# Figures that a command writes to a file.

FIGURES = (".png", ".svg", ".pdf")


def save_figure(path: str, draw: Callable[[], "Figure"]) -> None:
    import matplotlib

    from sfsun.files.output import whole_file

    matplotlib.use("agg")
    with whole_file(path) as file:
        draw().savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)
