"""Runs a program on SF's stock Fock backend one operation at a time, and compares the state with ours after each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sfsun.analysis.validation.report import ROUNDING, show_agreement
from sfsun.circuits import operations
from sfsun.circuits.circuit import Circuit
from sfsun.circuits.load import CircuitLike, Parameters, load_circuit
from sfsun.circuits.operations import Operation
from sfsun.circuits.physical import unitarity_error
from sfsun.core import arguments, external
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.experiments.output_state import CircuitState

_NOT_IN_SF = ("Photon", "IrrepState", "Bosons", "PassiveChannel")
_MAKE_MIXED = ("Fock", "Vacuum", "Vac", "LossChannel")  # these turn SF's ket into a density matrix
_MAX_SF_MODES = 13  # Strawberry Fields names array axes by letters, two to a mode
_ENTRIES_PER_SECOND = 1e7  # that one of SF's gates transforms; an operation on m modes is some m² gates
_BYTES_PER_ENTRY = 100  # six complex copies: SF's state, its temporaries, ours and their difference
_MESH_GROWTH = 100  # how far SF's mesh of gates can carry the rounding of a matrix

Step = tuple[int, Operation]  # with its position in the program


@dataclass(frozen=True, repr=False)
class HostCheck:
    """The verdict of `check_program`. It prints as its diagnosis.

    Attributes:
        ok: Whether SF's state was right after every operation that was run. False too if none was.
        diagnosis: The verdict in words, and what was left out.
        max_error: The largest difference in any entry of the state; None if nothing ran, or SF raised an error.
        index: The position in the program, from 0, of the first operation at which the states part.
        operation: That operation, as in "BSgate | [2, 0]".
        skipped: Why nothing was run; otherwise None.
    """

    ok: bool
    diagnosis: str
    max_error: float | None = None
    index: int | None = None
    operation: str | None = None
    skipped: str | None = None

    def __repr__(self) -> str:
        return self.diagnosis


def check_program(
    program: CircuitLike,
    *,
    cutoff: int | None = None,
    tolerance: float = 1e-9,
    seconds: float = 60.0,
    modes: int | None = None,
    parameters: Parameters | None = None,
) -> HostCheck:
    """Whether SF's Fock backend runs a program correctly, and if not, where it goes wrong.

    Measurements are left out, and the comparison ends where a measured mode is used again.

    Args:
        program: An `sf.Program`, or a Blackbird or XIR file, that prepares its photons.
        cutoff: SF's `cutoff_dim`: by default that of the program's `Ket`, or else one that holds every photon.
        tolerance: How far any entry of the state may be off.
        seconds: A run that is estimated to take longer is skipped.
        modes, parameters: As for `transfer_matrix`.

    >>> from sfsun.plugin import sf
    >>> program = sf.Program(2)
    >>> with program.context as q:
    ...     _ = sf.ops.Fock(1) | q[0]
    ...     _ = sf.ops.MZgate(0, 0.3) | (q[0], q[1])
    >>> check_program(program).operation
    'MZgate | [0, 1]'
    """
    tolerance, seconds = arguments.real("tolerance", tolerance, 0), arguments.real("seconds", seconds, 0)
    cutoff = None if cutoff is None else arguments.integer("cutoff", cutoff, 1)
    circuit = load_circuit(program, modes=modes, parameters=parameters)
    if reason := _obstacle(circuit):
        return _skipped(reason)
    photons = CircuitState(circuit).photons
    if not photons:
        return _skipped("the circuit prepares no photons")
    cutoff = cutoff or _cutoff_of_ket(circuit) or photons + 1
    steps, count = _steps(circuit.operations), len(circuit.matrix)
    cost = _cost([step for _, step in steps], count, cutoff)
    if not cost.fits or cost.seconds > seconds or count > _MAX_SF_MODES:
        return _skipped(f"{count} modes at cutoff {cutoff} would take it {cost}")
    return _compare(circuit, steps, cutoff, photons, tolerance)


def _compare(circuit: Circuit, steps: list[Step], cutoff: int, photons: int, tolerance: float) -> HostCheck:
    count = len(circuit.matrix)
    engine = external.strawberryfields().Engine("fock", backend_options={"cutoff_dim": cutoff})
    ours, worst, allowed = Circuit.empty(count, circuit.nearest), 0.0, tolerance
    for index, step in track(steps, "SF's Fock backend", len(steps)):
        ours.apply(step)
        name = _name(step)
        try:
            theirs = _run(engine, step, count)
        except Exception as error:  # whatever Strawberry Fields raises on a valid circuit is itself the finding
            text = f"DISAGREEMENT: SF's Fock backend fails at {step.where}, {name}: {type(error).__name__}: {error}"
            return HostCheck(False, text, index=index, operation=name)
        worst = max(worst, _distance(CircuitState(ours), theirs, cutoff))
        allowed += _rounding(step)
        if worst > allowed:
            return HostCheck(False, _parting(step, worst, cutoff, photons), worst, index, name)
    text = f"ok: SF's Fock backend agrees after each of {len(steps)} operations, {show_agreement(worst, ROUNDING)}."
    if worst > tolerance:
        text += f" The tolerance was widened to {allowed:.1e}, as an Interferometer is not quite unitary."
    return HostCheck(True, text + _left_out(circuit.operations, steps), worst)


def _name(step: Operation) -> str:
    inverse = ".H" if step.dagger else ""
    return f"{step.name}{inverse} | {list(map(int, step.modes))}"


def _parting(step: Operation, error: float, cutoff: int, photons: int) -> str:
    text = f"DISAGREEMENT: SF's Fock backend parts from the exact state, by {error:.3g}, at {step.where}: {_name(step)}"
    if mesh := step.keywords.get("mesh"):
        text += f" with mesh {mesh!r}"
    if cutoff <= photons:
        text += f". Its cutoff of {cutoff} cannot hold {photons} photons in a mode"
    return text + "."


def _left_out(listed: list[Operation], steps: list[Step]) -> str:
    compared = {index for index, _ in steps}
    others = [step for index, step in enumerate(listed) if index not in compared]
    gates = [step for step in others if not _is_measurement(step)]
    if gates:
        return (
            f" Not compared: the measurements, and all from {gates[0].where} on, where a measured mode is used again."
        )
    return " Its measurements were not compared." if others else ""


def _is_measurement(step: Operation) -> bool:
    return operations.supported(step.name) in operations.MEASUREMENTS


def _cutoff_of_ket(circuit: Circuit) -> int | None:
    """A `Ket` on m modes has cutoff^m entries."""
    ket = next((each for each in circuit.preparations if each.name == "Ket"), None)
    return None if ket is None else round(np.size(ket.parameters["state"]) ** (1 / len(ket.columns)))


def _skipped(reason: str) -> HostCheck:
    return HostCheck(False, f"SF's Fock backend was not run: {reason}.", skipped=reason)


def _obstacle(circuit: Circuit) -> str | None:
    if not circuit.operations:
        return "a matrix is not a program"
    if unbounded := [step.name for step in circuit.operations if step.name in operations.SOURCES]:
        return f"no cutoff holds the light of {unbounded[0]}"
    lacking = [step.name for step in circuit.operations if step.name in _NOT_IN_SF]
    return f"it has no {lacking[0]}" if lacking else None


def _steps(listed: list[Operation]) -> list[Step]:
    """Up to the first operation on a measured mode, whose state would be random."""
    steps, measured = [], set[int]()
    for index, step in enumerate(listed):
        if _is_measurement(step):
            measured.update(step.modes)
        elif measured.intersection(step.modes):
            break
        else:
            steps.append((index, step))
    return steps


def _cost(steps: list[Operation], modes: int, cutoff: int) -> Cost:
    is_mixed = any(step.name in _MAKE_MIXED or (step.name == "Ket" and len(step.modes) < modes) for step in steps)
    entries = cutoff ** (2 * modes if is_mixed else modes)
    gates = sum(len(step.modes) ** 2 for step in steps)
    return Cost.of(gates * entries, _ENTRIES_PER_SECOND, memory=_BYTES_PER_ENTRY * entries)


def _rounding(step: Operation) -> float:
    """We take the unitary nearest to a rounded matrix, and SF another one about as near."""
    if step.name != "Interferometer":
        return 0.0
    matrix = np.asarray(operations.bind(step.name, step)["U"], np.complex128)
    return _MESH_GROWTH * float(unitarity_error(matrix))


def _run(engine: Any, step: Operation, modes: int) -> Any:
    """SF's state after one more operation. Its classes have no types."""
    sf, name = external.strawberryfields(), operations.supported(step.name)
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
    program.append(operation, [int(mode) for mode in step.modes])
    with external.quietly():
        return engine.run(program).state


def _distance(ours: CircuitState, theirs: Any, cutoff: int) -> float:
    """Between density matrices, or kets up to a phase; and what a cutoff has taken from the trace."""
    every = range(ours.modes)
    ket: Array | None = ours.ket(every, cutoff) if theirs.is_pure else None
    if ket is None:
        gap = ours.density_matrix(every, cutoff) - theirs.dm()
    else:
        phase = np.exp(1j * np.angle(np.vdot(ket, theirs.ket())))
        gap = phase * ket - theirs.ket()
    distance = float(np.max([np.abs(gap).max(), abs(theirs.trace() - 1)]))
    return np.inf if np.isnan(distance) else distance
