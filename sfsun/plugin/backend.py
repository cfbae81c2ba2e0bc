"""The "sun" backend: it only multiplies matrices until a measurement or the state asks for more."""

from dataclasses import replace
from typing import Any

import numpy as np

from sfsun import arguments, host
from sfsun.arguments import Array
from sfsun.circuits.circuit import Circuit
from sfsun.circuits.operations import Operation, located
from sfsun.errors import SfsunError
from sfsun.experiments.circuit_state import CircuitState
from sfsun.limits import Cost
from sfsun.plugin.state import SunState

BaseBackend: Any = host.strawberryfields().backends.BaseBackend

_LIKENESS = ("overlap", "visibility", "gram", "states", "delays", "bandwidth")
_OPTIONS = (*_LIKENESS, "nearest", "seed", "cutoff_dim", "pure")


class SunBackend(BaseBackend):
    short_name = compiler = "sun"

    def __init__(self) -> None:
        super().__init__()
        self._modes, self._seed = 1, None
        self._random: np.random.Generator | None = None

    def begin_circuit(self, num_subsystems: int, **options: Any) -> None:
        self._modes = num_subsystems
        self.reset(**options)

    def reset(self, **options: Any) -> None:
        """The random stream goes on, unless the seed is new: a loop of runs and resets gives independent shots."""
        for name in options:
            arguments.choice("A backend option", name, _OPTIONS)
        self._likeness = {name: options[name] for name in _LIKENESS if options.get(name) is not None}
        self._cutoff = arguments.integer("cutoff_dim", options.get("cutoff_dim") or 1, 1)
        if (seed := options.get("seed")) != self._seed:
            self._seed, self._random = (
                seed,
                None if seed is None else np.random.default_rng(arguments.integer("seed", seed)),
            )
        self._circuit = Circuit.empty(self._modes, bool(options.get("nearest")))
        self._history = np.zeros((0, 0), np.int64)  # [shot, detection], for this run's detections
        self._drawn: Array | None = None  # [shot, mode], valid until something other than a count happens

    def get_modes(self) -> list[int]:
        return list(range(self._modes))

    def apply(self, operation: Operation, shots: int | None) -> Array | None:
        if not operation.name.startswith("Measure"):
            self._circuit.apply(operation)
            self._drawn = None
            return None
        with located(operation.where):
            shots = None if shots is None else arguments.integer("shots", shots, 1)
        return None if shots is None else self._measure(operation, shots)

    def state(self, modes: Any = None, **_: Any) -> SunState:
        self._history, self._drawn = np.zeros((0, 0), np.int64), None
        chosen = self.get_modes() if modes is None else np.atleast_1d(modes).tolist()
        return SunState(CircuitState(self._circuit, self._likeness), chosen, self._cutoff)

    def is_vacuum(self, tol: float = 0.0, **_: Any) -> bool:
        state = SunState(CircuitState(self._circuit, self._likeness), self.get_modes(), self._cutoff)
        return 1 - state.fidelity_vacuum() <= tol + 1e-14

    def _measure(self, operation: Operation, shots: int) -> Array:
        """The engine calls once for each command, so all modes are drawn together and handed out as asked."""
        circuit, modes = self._circuit, list(operation.modes)
        if len(self._history) != shots:
            self._history, self._drawn = np.zeros((shots, 0), np.int64), None
        selected = operation.keywords.get("select") is not None
        if not selected and self._drawn is None:
            self._drawn = self._draw(shots)
        circuit.apply(operation)
        new = circuit.detections[-len(modes) :]
        if selected or self._drawn is None:
            with located(operation.where):
                CircuitState(circuit, self._likeness).setup([]).require_possible()
            samples, self._drawn = np.tile([detection.result or 0 for detection in new], (shots, 1)), None
        else:
            samples = np.minimum(self._drawn[:, modes], 1) if new[0].threshold else self._drawn[:, modes]
            self._drawn[:, modes] = 0
        circuit.detections[-len(modes) :] = [replace(d, result=count) for d, count in zip(new, samples[-1].tolist())]
        self._history = np.hstack([self._history, samples])
        return samples

    def _draw(self, shots: int) -> Array:
        Cost.of(0, 1, 32 * shots * self._modes).require(
            f"Holding {shots:,} shots", "Experiment.save_samples streams them."
        )
        state, every = CircuitState(self._circuit, self._likeness), [(mode,) for mode in range(self._modes)]
        # Without a seed, follow numpy.random.seed, as SF's own backends do.
        random = self._random or np.random.default_rng(np.random.randint(2**31, size=4))
        if not self._history.shape[1]:
            return np.vstack(list(state.setup(every).chunks(shots, random))).astype(np.int64)
        drawn = np.empty((shots, self._modes), np.int64)
        records, which = np.unique(self._history, axis=0, return_inverse=True)
        for k, record in enumerate(records.tolist()):
            rows = which.ravel() == k
            drawn[rows] = np.vstack(list(state.setup(every, record).chunks(int(rows.sum()), random)))
        return drawn

    def _other_compiler(self, *args: Any, **kwargs: Any) -> None:
        raise SfsunError('sf.Engine("sun") needs its own compiler, as others alter gates. Drop the compiler option.')

    prepare_fock_state = prepare_vacuum_state = prepare_ket_state = rotation = beamsplitter = mzgate = _other_compiler
    loss = passive = measure_fock = measure_threshold = _other_compiler
