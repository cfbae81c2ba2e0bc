"""The "sun" backend: it only multiplies matrices until a measurement or the state asks for more."""

import multiprocessing
import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NoReturn, TypeVar, cast

import numpy as np
from numpy.random.mtrand import get_bit_generator
from numpy.typing import ArrayLike

from sfsun.algorithms.sampling.shots import shot_chunks
from sfsun.circuits import operations
from sfsun.circuits.circuit import Circuit, Detection
from sfsun.circuits.operations import Operation, dark_means, located
from sfsun.core import arguments, external
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.external import SFObject
from sfsun.core.limits import Cost
from sfsun.detection.response import shown_counts
from sfsun.experiments.blueprint import Pixels, checked_pixels
from sfsun.experiments.output_state import CircuitState
from sfsun.plugin.carry_over import carried_over, require_digits, without_spent
from sfsun.plugin.options import Entries, Options
from sfsun.plugin.state import SunState

BaseFock: SFObject = external.strawberryfields().backends.BaseFock

_BYTES_PER_COUNT = 32  # the draw, the samples, and the engine's two copies
_ROUNDING = 1e-14  # of the vacuum's probability
# What the engine passes on for other kinds of backend and program, with the values that ask for nothing.
_IDLE_RUN_OPTIONS = {"eval": True, "session": None, "feed_dict": None, "crop": False, "space_unroll": False}


class SunBackend(BaseFock):
    """Holds one `Circuit`, which the compiled operations extend."""

    short_name = compiler = "sun"

    def __init__(self) -> None:
        super().__init__()
        self._supported["mixed_states"] = True
        self._options = Options({})
        self._random: np.random.Generator | None = None
        self.begin_circuit(1)

    def begin_circuit(self, num_subsystems: int, **given: object) -> None:
        """The random stream goes on, unless the seed is new: a loop of runs and resets gives independent shots."""
        options = Options(given)
        self._entries, self._detectors = Entries(options), EngineDetectors(options, num_subsystems)
        if options.seed != self._options.seed:
            self._random = None if options.seed is None else np.random.default_rng(options.seed)
        self._options = options
        self._circuit = Circuit.empty(num_subsystems, options.nearest)
        self._drawn: Array | None = None  # photons[shot, mode], valid until something other than a count happens
        self.results: dict[int, int] = {}  # the latest of each measured mode, for feed-forward

    def reset(self, pure: bool = True, **given: object) -> None:
        """Back to the vacuum. Options that are not given stay as they were."""
        self.begin_circuit(len(self._circuit.matrix), **(self._options.given | {"pure": pure} | given))

    def get_modes(self) -> list[int]:
        return list(range(len(self._circuit.matrix)))

    def get_cutoff_dim(self) -> int:
        """That of the state, as it is now."""
        return self._state(self.get_modes()).cutoff_dim

    def is_vacuum(self, tol: float = 0.0) -> bool:
        return 1 - self._state(self.get_modes()).fidelity_vacuum() <= arguments.real("tol", tol, 0) + _ROUNDING

    def state(self, modes: int | Sequence[int] | None = None, **run_options: object) -> SunState:
        """Ends a run: from here on, the last shot is the one that has happened."""
        check_run_options(run_options)
        self._keep_last_shot()
        self._entries.settle(self._circuit)
        return self._state(self.get_modes() if modes is None else np.atleast_1d(modes).tolist())

    def begin_program(self, prepares: frozenset[int], options: Mapping[str, object]) -> None:
        """Called before the first operation of a program that prepares these modes and carries these options."""
        self._options.require_held(options)
        if not self._circuit.operations:
            return  # nothing has happened since the circuit began, or was last carried over
        if self._entries.are_complete(self._circuit, prepares):
            self._entries.settle(self._circuit)
            self._circuit = carried_over(self._circuit, prepares, identical=not self._options.indistinguishability)
        self._circuit.operations.clear()

    def apply(self, operation: Operation, shots: int | None) -> Array | None:
        """Samples of shape (shots, modes) for a measurement, unless `shots` is None, which skips it as in SF."""
        if operation.name not in operations.MEASUREMENTS:
            self._circuit.apply(operation)
            self._drawn = None
            return None
        if shots is None:
            return None
        with located(operation.where):
            shots = arguments.integer("shots", shots, 1)
        earlier = [detection.shots for detection in self._circuit.detections if detection.shots is not None]
        if self._drawn is not None:
            earlier.append(self._drawn)
        if any(len(results) != shots for results in earlier):
            self._keep_last_shot()
        selects = operation.keywords.get("select") is not None
        samples = self._select(operation, shots) if selects else self._measure(operation, shots)
        self.results.update(zip(operation.modes, samples[-1].tolist()))
        return samples

    def _state(self, modes: Sequence[int]) -> SunState:
        circuit = self._entries.assigned(self._circuit)
        whole, left = without_spent(circuit, only_carried=True), without_spent(circuit)
        state = self._circuit_state(whole)
        nothing_spent = len(left.preparations) == len(whole.preparations)
        return SunState(state, state if nothing_spent else self._circuit_state(left), modes, self._options.cutoff)

    def _circuit_state(self, assigned: Circuit) -> CircuitState:
        return CircuitState(assigned, self._entries.indistinguishability(assigned))

    def _keep_last_shot(self) -> None:
        self._circuit.detections = [replace(detection, shots=None) for detection in self._circuit.detections]
        self._drawn = None

    def _select(self, operation: Operation, shots: int) -> Array:
        """An impossible result is refused, and leaves the state as it was."""
        trial = without_spent(self._entries.assigned(self._circuit)).copy()
        self._detectors.measure(trial, operation)
        with located(operation.where):
            require_digits(trial, self._circuit_state(trial).setup([]).require_possible())
        self._detectors.measure(self._circuit, operation)
        self._drawn = None
        selected = [detection.result or 0 for detection in trial.detections[-len(operation.modes) :]]
        return np.tile(selected, (shots, 1))

    def _measure(self, operation: Operation, shots: int) -> Array:
        """The engine calls once for each command, so all modes are drawn together and handed out as asked."""
        random = self._random or generator()
        if self._drawn is None:
            only_clicks = operation.name == "MeasureThreshold" and len(operation.modes) == len(self._circuit.matrix)
            self._drawn = self._draw(shots, random, only_clicks)
        self._detectors.measure(self._circuit, operation)
        modes = list(operation.modes)
        samples = self._drawn[:, modes]
        self._drawn[:, modes] = 0
        detections = self._circuit.detections
        for position, results in enumerate(samples.T, len(detections) - len(modes)):
            detection = detections[position]
            results[:] = shown_counts(results, detection.dark, 1 if detection.threshold else detection.pixels, random)
            varied = results.copy() if (results != results[-1]).any() else None
            detections[position] = replace(detection, result=int(results[-1]), shots=varied)
        return samples

    def _draw(self, shots: int, random: np.random.Generator, only_clicks: bool) -> Array:
        """The photons in all modes, each shot given what its own earlier measurements have shown."""
        modes = len(self._circuit.matrix)
        holding = Cost(seconds=0, memory=min(_BYTES_PER_COUNT * shots * modes, 1e300))
        holding.require(f"Holding {shots:,} shots", "Experiment.save_samples streams them.")
        circuit = without_spent(self._entries.assigned(self._circuit))
        state = self._circuit_state(circuit)

        def drawn_given(results: Mapping[int, int], count: int) -> Array:
            setup = state.setup([(mode,) for mode in range(modes)], results)
            if only_clicks and not state.is_bounded:  # for Gaussian light, those are much quicker than counts
                setup = setup.with_detectors(setup.detectors.as_clicks(range(modes)))
            return np.vstack(list(shot_chunks(setup, count, random))).astype(np.int64)

        varied = {k: detection.shots for k, detection in enumerate(circuit.detections) if detection.shots is not None}
        if not varied:
            return drawn_given({}, shots)
        drawn = np.empty((shots, modes), np.int64)
        records, record_of = np.unique(np.column_stack(list(varied.values())), axis=0, return_inverse=True)
        for k, record in enumerate(records.tolist()):
            rows = record_of.ravel() == k
            drawn[rows] = drawn_given(dict(zip(varied, record)), int(rows.sum()))
        return drawn

    def _other_compiler(self, *args: object, **kwargs: object) -> NoReturn:
        raise SfsunError('sf.Engine("sun") needs its own compiler, as others alter gates. Drop the compiler option.')

    prepare_fock_state = prepare_vacuum_state = prepare_ket_state = rotation = beamsplitter = mzgate = _other_compiler
    loss = passive = measure_fock = measure_threshold = _other_compiler


def check_run_options(options: Mapping[str, object]) -> None:
    """Refuses those that ask for something that this backend does not do."""
    for name, value in options.items():
        idle = name in _IDLE_RUN_OPTIONS and bool(value) == bool(_IDLE_RUN_OPTIONS[name])
        if name != "shots" and not idle:
            raise SfsunError(f'{name}={show(value)} has no meaning for sf.Engine("sun"). Leave it out.')


# Random numbers for an engine without a seed. They follow `numpy.random.seed`, as on SF's own backends.
#
# A forked process inherits NumPy's global state, so that all the workers of a pool would draw the same shots. Each
# therefore mixes in a number of its own, until it sets a seed itself.

_own_number = secrets.randbits(128) if multiprocessing.parent_process() else None
_inherited: Array | None = None  # the global state that this process got from its parent, as our draws have moved it on


def generator() -> np.random.Generator:
    global _inherited
    if _own_number is None:
        return np.random.default_rng(np.random.randint(2**31, size=4))
    is_inherited = _inherited is not None and np.array_equal(_global_state(), _inherited)
    was_never_seeded = get_bit_generator().seed_seq is not None  # numpy.random.seed discards it
    drawn = np.random.randint(2**31, size=4).tolist()
    _inherited = _global_state() if is_inherited else None
    return np.random.default_rng([*drawn, _own_number] if is_inherited or was_never_seeded else drawn)


def _global_state() -> Array:
    """The 624 words of the Mersenne Twister, and how many are used up."""
    state = get_bit_generator().state["state"]
    return np.append(state.get("key", []), state.get("pos", 0))


def _after_fork() -> None:
    """A state from which nothing was drawn since its seed cannot be told from the child's setting that seed again."""
    global _own_number, _inherited
    state = _global_state()
    is_just_seeded = np.array_equal(state[:-1], np.random.RandomState(int(state[0])).get_state(False)["state"]["key"])
    _own_number, _inherited = secrets.randbits(128), None if is_just_seeded else state


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


# The engine's detectors: the options `dark_counts` and `pixels`.

_T = TypeVar("_T")


class EngineDetectors:
    """One for each mode, which makes all measurements of that mode."""

    def __init__(self, options: Options, modes: int) -> None:
        dark = dark_means(cast(ArrayLike, options.given.get("dark_counts", 0.0))).tolist()
        pixels = checked_pixels(cast(Pixels, options.given.get("pixels")))
        self._dark: list[float] = _for_each_mode("dark_counts", dark, modes)
        self._pixels: list[int | None] = _for_each_mode("pixels", pixels, modes)

    def measure(self, circuit: Circuit, operation: Operation) -> None:
        """Adds the measurement to the circuit."""
        new = len(circuit.detections)
        circuit.apply(operation)
        with located(operation.where):
            circuit.detections[new:] = map(self._equipped, circuit.detections[new:])

    def _equipped(self, detection: Detection) -> Detection:
        mode, dark, pixels = detection.mode, self._dark[detection.mode], self._pixels[detection.mode]
        if dark and detection.dark:
            raise SfsunError(f"Mode {mode} gets dark_counts from MeasureFock and from the backend option. Drop one.")
        if pixels is not None and (detection.result or 0) > pixels:
            raise SfsunError(f"select asks mode {mode} for {detection.result}, but it has only {pixels} pixels.")
        clicks = detection.threshold or pixels == 1  # a click is any pixel that fires, however many there are
        return replace(detection, dark=dark + detection.dark, threshold=clicks, pixels=None if clicks else pixels)


def _for_each_mode(name: str, value: _T | list[_T], modes: int) -> list[_T]:
    if not isinstance(value, list):
        return [value] * modes
    if len(value) != modes:
        raise SfsunError(f"{name} must be one value, or one for each of the {modes} modes; got {show(value)}.")
    return value
