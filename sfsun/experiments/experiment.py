"""`Experiment`: a circuit, its photons and its detectors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.bosons.state import BosonState, boson_state
from sfsun.circuits.circuit import Circuit
from sfsun.circuits.load import load_circuit
from sfsun.circuits.physical import passive
from sfsun.detection.detectors import Detectors, detector_groups, efficiencies, herald_counts
from sfsun.detection.outcomes import column_names
from sfsun.errors import SfsunError
from sfsun.experiments.photons import Photons, light_of
from sfsun.experiments.prepared import prepared_light
from sfsun.experiments.setup import Setup
from sfsun.files import output
from sfsun.files.text import FilePath
from sfsun.irreps.irrep import BasisState
from sfsun.light.input_light import InputLight
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.results.distributions import Decomposition, Distribution, Scan
from sfsun.routes.choice import SECTOR_METHODS
from sfsun.sampling.cluster import on_cluster


class Experiment:
    """Photons through a circuit, which may be lossy or rectangular, onto detectors.

    `circuit` is whatever `transfer_matrix` takes, with its `modes`, `parameters` and `nearest`. `photons` is a
    `Photons`, a `BosonState` or a canonical state; by default, what the circuit prepares. The circuit's own
    measurements set the defaults of:

    - `detectors`: the modes that an outcome counts, where a group of modes is one bin; [0, (1, 2)] gives two counts.
    - `threshold`: detectors only click, giving 0 or 1.
    - `efficiency`: of the detectors, one number or one for each output mode.
    - `herald`: {mode: count} that an event must show.
    - `postselect`: the total that an outcome must have, or a function of the outcome that says whether to keep it.

    With `herald` or `postselect`, probabilities are conditional on the event being kept.

    >>> splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    >>> round(Experiment(splitter, Photons((1, 1), visibility=0.8)).probability((1, 1)), 12)
    0.1
    """

    def __init__(
        self,
        circuit: Any,
        photons: Photons | BosonState | BasisState | None = None,
        *,
        detectors: Sequence[int | Sequence[int]] | None = None,
        threshold: bool | None = None,
        efficiency: float | Sequence[float] = 1.0,
        herald: Mapping[int, int] | None = None,
        postselect: int | Callable[[Counts], bool] | None = None,
        modes: int | None = None,
        parameters: Mapping[str, Any] | None = None,
        nearest: bool = False,
    ) -> None:
        loaded = load_circuit(circuit, modes=modes, parameters=parameters, nearest=nearest)
        outputs = len(loaded.matrix)
        matrix, measured, clicks, heralds = _measured(loaded)
        if photons is not None:
            loaded.transfer_matrix()  # refuses a circuit that brings in photons midway
            self._photons, light = _light(photons, matrix.shape[1])
        elif loaded.preparations:
            self._photons, light = prepared_light(loaded)
        else:
            raise SfsunError(
                "The circuit prepares no photons. Give photons=Photons((1, 1, 0, ...)), or --photons 1,1,0."
            )
        if threshold not in (None, True, False):
            raise SfsunError(f"threshold must be True or False, got {show(threshold)}.")
        if threshold is not None:
            clicks = (clicks - set(range(outputs))) | set(range(outputs) if threshold else ())
        groups = detector_groups((measured or range(outputs)) if detectors is None else detectors, outputs)
        heralds |= {} if herald is None else herald_counts(herald, outputs)
        if not (postselect is None or callable(postselect)):
            postselect = arguments.integer("postselect", postselect)
        self._nearest = nearest
        self._setup = Setup(
            passive("circuit", matrix, nearest=nearest),
            light,
            Detectors.on(groups, clicks, heralds, postselect),
            np.pad(efficiencies(efficiency, outputs), (0, len(matrix) - outputs), constant_values=1),
        )

    def __repr__(self) -> str:
        numbers = " or ".join(map(str, self._setup.light.photon_numbers))
        return (
            f"<Experiment: {numbers} photons, {self._setup.circuit.shape[1]} inputs, {len(self.detectors)} detectors>"
        )

    @property
    def matrix(self) -> Array:
        """The transfer matrix in use, with rounding mended and without the detectors' efficiency."""
        return self._setup.circuit.copy()

    @property
    def photons(self) -> Photons | BosonState | None:
        """None only for a program that prepares a superposition beside a mixed `Photon`."""
        return self._photons

    @property
    def detectors(self) -> tuple[Counts, ...]:
        """The output modes that each entry of an outcome counts."""
        return self._setup.detectors.groups[: self._setup.detectors.shown]

    def probability(self, outcome: Sequence[int]) -> float:
        return self._setup.probability(outcome)

    def distribution(self) -> Distribution:
        return self._setup.distribution()

    def sectors(self, outcome: Sequence[int], *, method: str = "auto") -> dict[Counts, float]:
        """{partition: probability}, summing to `probability(outcome)`. `method` is as for `decompose`."""
        return self._setup.sectors(outcome, arguments.choice("method", method, SECTOR_METHODS))

    def decompose(self, *, method: str = "auto") -> Decomposition:
        """The distribution by sector. "permutations" and "dfunctions" are independent ways; "auto" is the quicker."""
        return self._setup.decompose(arguments.choice("method", method, SECTOR_METHODS))

    def success_probability(self) -> float:
        """The chance that an event passes `herald` and `postselect`."""
        return self._setup.success

    def success_sectors(self) -> dict[Counts, float]:
        """`success_probability` by sector. With nothing selected, these are the sector weights of the input."""
        return self._setup.success_sectors()

    def sample(self, shots: int, seed: Any = None, *, sector: Sequence[int] | None = None, client: Any = None) -> Array:
        """Exact samples, as integers of shape (shots, detectors), of the whole state or of one `sector`.

        A `seed` (an integer or a NumPy generator) gives the same samples on any number of threads, or on the workers
        of a `dask.distributed` `client`.
        """
        shape = arguments.integer("shots", shots), len(self.detectors)
        Cost.of(0, 1, 8 * shape[0] * shape[1]).require(
            f"Holding {shape[0]:,} samples", "save_samples writes them as it goes."
        )
        samples, done = np.empty(shape, np.int64), 0
        for chunk in self._chunks(shape[0], seed, sector, client):
            samples[done : (done := done + len(chunk))] = chunk
        return samples

    def save_samples(
        self, path: FilePath, shots: int, seed: Any = None, *, sector: Sequence[int] | None = None, client: Any = None
    ) -> None:
        """Write the samples of `sample` to a .csv or .npy file as they come. An interrupted file stays valid."""
        output.suffix_of(path, output.STREAM_SUFFIXES)
        chunks = self._chunks(arguments.integer("shots", shots), seed, sector, client)
        output.stream_rows(path, column_names(self.detectors), chunks)

    def scan(
        self,
        values: Sequence[float] | Array,
        *,
        photons: Callable[[float], Any] | None = None,
        circuit: Callable[[float], Any] | None = None,
        outcomes: Sequence[Sequence[int]] | None = None,
        by_sector: bool = True,
        client: Any = None,
    ) -> Scan:
        """Probabilities as `photons(value)`, `circuit(value)` or both vary, for some `outcomes` or for all.

        The work that belongs to the part that stays fixed is done once.

        >>> experiment = Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((1, 1)))
        >>> experiment.scan([0, 1], photons=lambda t: Photons((1, 1), delays=[0, t], bandwidth=1), outcomes=[(1, 1)])
        Outcome (1,1)
        value  probability  (2)  (1,1)
        -----  -----------  ---  -------
        0      0            0    0
        1      0.31606      0    0.31606
        """
        points = arguments.real_array("values", values)
        if points.ndim != 1 or not len(points):
            raise SfsunError(f"values must be a list of one or more numbers, got {show(values)}.")
        if {callable(f) for f in (photons, circuit) if f is not None} != {True}:
            raise SfsunError(
                "scan needs photons= or circuit= (or both): a function from a value to the photons or circuit."
            )
        wanted = (
            None
            if outcomes is None
            else [
                arguments.integers("Each of outcomes", o) for o in arguments.sequence("outcomes", outcomes, "outcomes")
            ]
        )
        if wanted == []:
            raise SfsunError("outcomes is empty. List some, or leave it out to scan them all.")
        tasks = (
            (self._varied(photons and photons(x), circuit and circuit(x)), wanted, by_sector) for x in points.tolist()
        )
        rows = (_scan_point(*task) for task in tasks) if client is None else on_cluster(client, _scan_point, tasks)
        return _gathered(points, track(rows, "Scan", len(points)), by_sector, self.detectors)

    def _varied(self, photons: Any, circuit: Any) -> Setup:
        setup, shape = self._setup, self._setup.circuit.shape
        if circuit is not None:
            matrix = _measured(load_circuit(circuit, nearest=self._nearest))[0]
            setup = setup.with_circuit(passive("circuit", matrix, nearest=self._nearest))
            if matrix.shape != shape:
                raise SfsunError(f"circuit must keep the shape {shape}, got {matrix.shape}.")
        return setup if photons is None else setup.with_light(_light(photons, shape[1])[1])

    def _chunks(self, shots: int, seed: Any, sector: Any, client: Any) -> Iterator[Array]:
        chunks = self._setup.chunks(shots, seed, sector, client)
        return track(chunks, "Shots", shots, len) if shots else iter(())


def setup_of(experiment: Experiment) -> Setup:
    """The way in for the package's other folders."""
    return experiment._setup


def _measured(circuit: Circuit) -> tuple[Array, list[int], set[int], dict[int, int]]:
    """A row for each mode at its last measurement, then rows for earlier ones; which are measured, click, herald."""
    last = {detection.mode: k for k, detection in enumerate(circuit.detections)}
    earlier = [k for k in range(len(circuit.detections)) if k not in last.values()]
    place = {k: mode for mode, k in last.items()} | {k: len(circuit.matrix) + i for i, k in enumerate(earlier)}
    matrix = np.pad(circuit.matrix, ((0, len(earlier)), (0, 0)))
    matrix[[place[k] for k in range(len(place))]] = circuit.detected_rows()
    clicks = {place[k] for k, detection in enumerate(circuit.detections) if detection.threshold}
    heralds = {
        place[k]: detection.result for k, detection in enumerate(circuit.detections) if detection.result is not None
    }
    return matrix, sorted(last), clicks, heralds


def _light(photons: Any, inputs: int) -> tuple[Any, InputLight]:
    photons = boson_state(photons) if isinstance(photons, BasisState) else photons
    if not isinstance(photons, Photons | BosonState):
        raise SfsunError(f"photons must be a Photons or a BosonState, as in Photons((1, 1, 0)); got {show(photons)}.")
    light = light_of(photons) if isinstance(photons, Photons) else InputLight.of_states([(1.0, photons)])
    if len(light.peaks) != inputs:
        raise SfsunError(
            f"photons are given for {len(light.peaks)} inputs, but the circuit has {inputs}. Give a count for each "
            "input, or state a circuit file's mode count with modes= (--modes)."
        )
    return photons, light


def _scan_point(setup: Setup, outcomes: list[Counts] | None, by_sector: bool) -> tuple[Array, dict[Any, Array]]:
    if outcomes is None:
        parts: Mapping[Any, Distribution] = setup.decompose() if by_sector else {None: setup.distribution()}
        return next(iter(parts.values())).outcomes, {name: part.probabilities for name, part in parts.items()}
    rows: list[Any] = [
        setup.sectors(outcome) if by_sector else {None: setup.probability(outcome)} for outcome in outcomes
    ]
    return np.array(outcomes, np.int64), {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _gathered(
    points: Array, rows: Iterator[tuple[Array, dict[Any, Array]]], by_sector: bool, detectors: tuple[Counts, ...]
) -> Scan:
    """Points may list different outcomes (a loss scan starts lossless), so each is placed in the union."""
    results = [next(rows)]
    size = len(points) * len(results[0][0]) * (len(results[0][1]) + results[0][0].shape[-1])
    Cost.of(0, 1, 24 * size).require(f"A scan of {len(points):,} points", "Choose a few with outcomes=[...].")
    results += rows
    places: dict[Counts, int] = {}
    parts: dict[Any, Array] = {}
    columns = [[places.setdefault(tuple(row), len(places)) for row in outcomes.tolist()] for outcomes, _ in results]
    for point, ((_, values), where) in enumerate(zip(results, columns)):
        for name, row in values.items():
            if name not in parts:
                parts[name] = np.zeros((len(points), len(places)))
            parts[name][point, where] = row
    total = sum(parts.values(), np.zeros((len(points), len(places))))
    return Scan(points, np.array(list(places), np.int64), total, parts if by_sector else {}, detectors)
