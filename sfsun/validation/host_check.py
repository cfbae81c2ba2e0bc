"""Runs a program on SF's stock Fock backend one operation at a time, and compares the state with ours after each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfsun import arguments, host
from sfsun.arguments import Array
from sfsun.circuits import operations
from sfsun.circuits.circuit import Circuit
from sfsun.circuits.load import load_circuit
from sfsun.circuits.operations import Operation
from sfsun.circuits.physical import unitarity_error
from sfsun.experiments.circuit_state import CircuitState
from sfsun.limits import Cost
from sfsun.progress import track

_NOT_IN_HOST = ("Photon", "IrrepState", "PassiveChannel")
_MAX_HOST_MODES = 13  # the host names array axes by letters, two to a mode


@dataclass(frozen=True, repr=False)
class HostCheck:
    """`operation` is the first at which the states part, and `index` its position; `skipped` says why nothing ran."""

    ok: bool
    diagnosis: str
    max_error: float | None = None
    index: int | None = None
    operation: str | None = None
    skipped: str | None = None

    def __repr__(self) -> str:
        return self.diagnosis


def check_program(
    program: Any,
    *,
    cutoff: int | None = None,
    tolerance: float = 1e-9,
    seconds: float = 60.0,
    modes: int | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> HostCheck:
    """Whether SF's Fock backend runs an `sf.Program` or a circuit file correctly, and if not, where it goes wrong.

    `cutoff` defaults to that of the program's `Ket`, or else to one that holds every photon. Final measurements are
    left out. A run estimated at over `seconds` is skipped.
    """
    tolerance, seconds = arguments.real("tolerance", tolerance, 0), arguments.real("seconds", seconds, 0)
    circuit = load_circuit(program, modes=modes, parameters=parameters)
    steps, count = _steps(circuit.operations), len(circuit.matrix)
    kets = [p for p in circuit.preparations if p.name == "Ket"]
    if reason := _obstacle(circuit):
        return _skipped(reason)
    photons = CircuitState(circuit).photons
    if cutoff is None:
        cutoff = round(np.size(kets[0].parameters["state"]) ** (1 / len(kets[0].columns))) if kets else photons + 1
    cost = _cost([step for _, step in steps], count, cutoff := arguments.integer("cutoff", cutoff, 1))
    if not photons or not cost.fits or cost.seconds > seconds or count > _MAX_HOST_MODES:
        return _skipped(
            f"{count} modes at cutoff {cutoff} would take it {cost}" if photons else "the circuit prepares no photons"
        )
    engine = host.strawberryfields().Engine("fock", backend_options={"cutoff_dim": cutoff})
    ours, worst = Circuit.empty(count, circuit.nearest), 0.0
    for index, step in track(steps, "SF's Fock backend", len(steps)):
        ours.apply(step)
        name = f"{step.name}{'.H' * step.dagger} | {list(map(int, step.modes))}"
        try:
            state = _run(engine, step, count, cutoff)
        except Exception as error:  # whatever the host raises on a valid circuit is itself the finding
            text = f"DISAGREEMENT: SF's Fock backend fails at {step.where}, {name}: {type(error).__name__}: {error}"
            return HostCheck(False, text, None, index, name)
        worst = max(worst, _distance(CircuitState(ours), state, cutoff))
        tolerance += _rounding(step)
        if not worst <= tolerance:
            hint = f" Its cutoff of {cutoff} cannot hold {photons} photons in a mode." if cutoff <= photons else ""
            mesh = f" with mesh {step.keywords['mesh']!r}" if step.keywords.get("mesh") else ""
            text = (
                f"DISAGREEMENT: SF's Fock backend parts from the exact state, by {worst:.3g}, at {step.where}: "
                f"{name}{mesh}.{hint}"
            )
            return HostCheck(False, text, worst, index, name)
    return HostCheck(
        True, f"ok: SF's Fock backend agrees after each of {len(steps)} operations, to {worst:.1e}.", worst
    )


def _skipped(reason: str) -> HostCheck:
    return HostCheck(False, f"SF's Fock backend was not run: {reason}.", skipped=reason)


def _obstacle(circuit: Circuit) -> str | None:
    if not circuit.operations:
        return "a matrix is not a program"
    lacking = [step.name for step in circuit.operations if step.name in _NOT_IN_HOST]
    return f"it has no {lacking[0]}" if lacking else None


def _steps(listed: list[Operation]) -> list[tuple[int, Operation]]:
    """Up to the first operation on a measured mode, whose state would be random."""
    steps, measured = [], set[int]()
    for index, step in enumerate(listed):
        if operations.supported(step.name) in operations.MEASUREMENTS:
            measured.update(step.modes)
        elif measured.intersection(step.modes):
            break
        else:
            steps.append((index, step))
    return steps


def _cost(steps: list[Operation], modes: int, cutoff: int) -> Cost:
    pure = all(
        step.name not in ("Fock", "Vacuum", "Vac", "LossChannel") and (step.name != "Ket" or len(step.modes) == modes)
        for step in steps
    )
    entries = cutoff ** (modes if pure else 2 * modes)
    return Cost.of(entries * sum(len(step.modes) ** 2 for step in steps), 1e7, 100 * entries)


def _rounding(step: Operation) -> float:
    """We take the unitary nearest to a rounded matrix, and SF another one about as near."""
    if step.name != "Interferometer":
        return 0.0
    matrix = np.asarray(operations.bind(step.name, step)["U"], np.complex128)
    return 100 * float(unitarity_error(matrix))


def _run(engine: Any, step: Operation, modes: int, cutoff: int) -> Any:
    sf, name = host.strawberryfields(), operations.supported(step.name)
    given = {key: value for key, value in operations.bind(name, step).items() if value is not None}
    if name == "Fouriergate":
        given = {}
    elif name == "Fock":
        given = {"n": int(np.real(given["n"]))}
    elif name == "Ket":
        given = {"state": np.asarray(given["state"], np.complex128).ravel()}
    operation = getattr(sf.ops, name)(**given)
    if step.dagger and name == "Interferometer":  # SF gives it no .H
        operation = sf.ops.Interferometer(operation.p[0].conj().T, mesh=operation.mesh)
    elif step.dagger:
        operation = operation.H
    program = sf.Program(modes)
    with program.context as q:
        operation | [q[int(mode)] for mode in step.modes]
    with host.quietly():
        return engine.run(program).state


def _distance(ours: CircuitState, theirs: Any, cutoff: int) -> float:
    """Between density matrices, or kets up to a phase; and what a cutoff has taken from the trace."""
    every = range(ours.modes)
    ket: Array | None = ours.ket(every, cutoff) if theirs.is_pure else None
    if ket is None:
        gap = ours.density_matrix(every, cutoff) - theirs.dm()
    else:
        gap = ket * np.exp(1j * np.angle(np.vdot(ket, theirs.ket()))) - theirs.ket()
    return float(np.nan_to_num(max(np.abs(gap).max(), abs(theirs.trace() - 1)), nan=np.inf))
