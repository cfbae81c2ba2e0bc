"""The options that several commands share, and what they build."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import typer

import sfsun
from sfsun.errors import SfsunError


def option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


CircuitFile = Annotated[str, typer.Argument(metavar="CIRCUIT", help="A Blackbird, XIR or matrix file.")]
Json = Annotated[bool, option("Print JSON instead of tables.", None, "--json")]
Scheduler = Annotated[str | None, option("Run on the Dask scheduler at this address.", "ADDRESS")]


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads options from a signature, so each dataclass parameter is laid out there as its fields."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if dataclasses.is_dataclass(p.annotation)
    }

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
        command(**values)

    laid_out = [
        each.replace(kind=each.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for each in (inspect.signature(groups[name]).parameters.values() if name in groups else [parameter])
    ]
    vars(flat)["__signature__"] = inspect.Signature(laid_out)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in laid_out}
    return flat


def numbers(flag: str, text: str | None, kind: Callable[[str], Any] = int) -> Any:
    """A list such as 1,1,0; None if the option was not given."""
    try:
        return None if text is None else [kind(word) for word in text.strip("()[] ").replace(",", " ").split()]
    except ValueError:
        raise SfsunError(
            f"{flag} takes {'whole ' * (kind is int)}numbers between commas, as in 1,1,0; got {text!r}."
        ) from None


def pairs(
    flag: str, texts: list[str] | None, key: Callable[[str], Any], value: Callable[[str], Any], example: str
) -> dict[Any, Any]:
    try:
        return {
            key(a.strip()): value(b) for text in texts or () for a, b in (item.split("=") for item in text.split(","))
        }
    except ValueError:
        raise SfsunError(f"{flag} takes pairs such as {example}; got {' '.join(texts or ())!r}.") from None


@dataclass
class CircuitOptions:
    modes: Annotated[int | None, option("The number of modes, if the file leaves the last ones idle.", "M")] = None
    parameter: Annotated[list[str] | None, option("A value for a free parameter of the circuit.", "NAME=VALUE")] = None
    nearest: Annotated[bool, option("Take the nearest physical matrix for a rounded one.", None, "--nearest")] = False

    def load(self, path: str) -> Any:
        from sfsun.circuits.load import load_circuit

        parameters = pairs("--parameter", self.parameter, str, float, "theta=0.5")
        return load_circuit(path, modes=self.modes, parameters=parameters, nearest=self.nearest)


@dataclass
class IrrepOptions:
    dynkin: Annotated[str | None, option("The irrep, by its Dynkin labels (the paper's K).", "1,1")] = None
    partition: Annotated[str | None, option("The irrep, by its partition.", "2,1,0")] = None
    chain: Annotated[str | None, option("The order in which sites join the subalgebra chain.", "0,2,1")] = None

    def irrep(self, n: int | None) -> "sfsun.Irrep":
        if (self.dynkin is None) == (self.partition is None):
            raise SfsunError("Give the irrep by one of --dynkin 1,1 and --partition 2,1,0.")
        labels = {name: numbers(f"--{name}", text) for name, text in vars(self).items()}
        return sfsun.Irrep(**labels, n=n)


@dataclass
class ExperimentOptions(CircuitOptions):
    photons: Annotated[str | None, option("Photons in each input. Default: those the circuit prepares.", "1,1,1")] = (
        None
    )
    overlap: Annotated[float | None, option("The overlap (amplitude) of every pair of photons.", "X")] = None
    visibility: Annotated[float | None, option("The square of the overlap.", "X")] = None
    gram: Annotated[str | None, option("A file with the Gram matrix.", "FILE")] = None
    delays: Annotated[str | None, option("The delay of each photon; needs --bandwidth.", "0,0.5,1")] = None
    bandwidth: Annotated[
        float | None, option("Standard deviation of the spectrum, in radians per unit of delay.", "X")
    ] = None
    detectors: Annotated[str | None, option("The modes to count; + joins modes into a bin.", "0,1+2")] = None
    threshold: Annotated[bool, option("Detectors only click.", None, "--threshold")] = False
    efficiency: Annotated[str | None, option("Detector efficiency: one number, or one for each mode.", "X")] = None
    herald: Annotated[list[str] | None, option("Keep only events with this count in this mode.", "MODE=COUNT")] = None
    postselect: Annotated[int | None, option("Keep only events with this many detections.", "N")] = None

    def experiment(self, path: str) -> "sfsun.Experiment":
        from sfsun.experiments.prepared import prepared_light

        circuit = self.load(path)
        likeness = {name: vars(self)[name] for name in ("overlap", "visibility", "gram", "bandwidth")}
        likeness["delays"] = numbers("--delays", self.delays, float)
        likeness = {name: value for name, value in likeness.items() if value is not None}
        photons: Any = None
        if self.photons is not None:
            photons = sfsun.Photons(numbers("--photons", self.photons), **likeness, nearest=self.nearest)
        elif likeness and circuit.preparations:
            photons = prepared_light(circuit, likeness)[0]
        groups = [] if self.detectors is None else self.detectors.replace("+", " ").split(",")
        efficiency = numbers("--efficiency", self.efficiency, float) or [1]
        return sfsun.Experiment(
            circuit,
            photons,
            detectors=[numbers("--detectors", group) for group in groups] or None,
            threshold=self.threshold or None,
            efficiency=efficiency if len(efficiency) > 1 else efficiency[0],
            herald=pairs("--herald", self.herald, int, int, "0=1"),
            postselect=self.postselect,
            nearest=self.nearest,
        )


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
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
