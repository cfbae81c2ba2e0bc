"""What an engine keeps of its earlier programs: only what can still affect a result.

Photons are tied together only by the detections that they can both reach. A group of them leaves the problem once
none can be in a mode any more. Identical photons that stay on are replaced by the state that they have left.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sfsun.algorithms.states.fock_density import Kets, density_cost
from sfsun.circuits.circuit import Circuit, Detection, Preparation
from sfsun.circuits.physical import triangular
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.experiments.output_state import CircuitState
from sfsun.experiments.prepared import REMAINDER, most_photons

_NEGLIGIBLE = 1e-30  # the probability of an amplitude at the level of rounding
_ACCURACY = 1e-13  # the share of a post-selected state that neglected terms may have
_FEW_TERMS = 100  # a superposition of more is slower to work with than the photons that it came from
_QUICK = 0.01  # seconds to spend on a state that merely makes the next run simpler
_BEARABLE = 10.0  # seconds to spend on one without which the runs would grow ever longer
_MANY_PHOTONS = 12  # past which one more photon about doubles the time of a run


@dataclass(frozen=True)
class _Group:
    """Preparations whose photons can meet, and the detections that they reach, by their positions in the circuit."""

    preparations: list[int]
    detections: list[int]


def without_spent(circuit: Circuit, only_carried: bool = False) -> Circuit:
    """The same state of the modes, from the photons that may still be in them; to be read but not continued.

    With `only_carried`, the photons of the present program stay in any case.
    """
    kept = []
    for group in _groups(circuit, through_modes=False):
        part = _part(circuit, [group])
        present = not all(preparation.carried for preparation in part.preparations)
        if (only_carried and present) or not _is_spent(part):
            kept.append(group)
    return _part(circuit, kept)


def carried_over(circuit: Circuit, next_prepares: frozenset[int], identical: bool) -> Circuit:
    """A circuit for the next program to go on with, whose modes hold what this one has left.

    Its first columns are free again, so that the next program's photons are ordered as on a new engine. `identical`
    says that no option describes the photons of `Fock`.
    """
    circuit = without_spent(circuit)
    parts = []
    for group in _groups(circuit, through_modes=True):
        part = _part(circuit, [group])
        parts.append(_shortened(part, next_prepares, identical))
    return _joined(parts, len(circuit.matrix), circuit.nearest)


def require_digits(circuit: Circuit, success: float) -> None:
    """Post-selection magnifies whatever was neglected, by one over its probability of `success`."""
    if _neglected(circuit) > _ACCURACY * success:
        raise SfsunError(
            f"The selected counts have probability {success:.2g}, too near to what was rounded off the photons of "
            "earlier runs. Join the runs into one program, which keeps every term."
        )


def _groups(circuit: Circuit, through_modes: bool) -> list[_Group]:
    """Linked by the detections that they share and, if asked, by the modes. Vacuum belongs to no group."""
    sources = [k for k, preparation in enumerate(circuit.preparations) if most_photons(preparation, circuit.nearest)]
    rows = circuit.detected_rows()
    if through_modes:
        rows = np.vstack([rows, circuit.matrix])
    if not sources or not len(rows):
        return [_Group([k], []) for k in sources]
    reaches = np.array([rows[:, circuit.preparations[k].columns].any(axis=1) for k in sources], float)
    count, group_of = connected_components(csr_array(reaches @ reaches.T), directed=False)
    groups = []
    for group in range(count):
        members = np.flatnonzero(group_of == group)
        reached = reaches[members, : len(circuit.detections)].any(axis=0)
        groups.append(_Group([sources[member] for member in members], np.flatnonzero(reached).tolist()))
    return groups


def _part(circuit: Circuit, groups: Sequence[_Group]) -> Circuit:
    preparations = sorted(k for group in groups for k in group.preparations)
    detections = sorted(k for group in groups for k in group.detections)
    return replace(
        circuit,
        preparations=[circuit.preparations[k] for k in preparations],
        detections=[circuit.detections[k] for k in detections],
    )


def _columns(circuit: Circuit) -> list[int]:
    return [column for preparation in circuit.preparations for column in preparation.columns]


def _photons(circuit: Circuit) -> int:
    """The most that there can be."""
    return sum(most_photons(each, circuit.nearest) * (2 if each.may_double else 1) for each in circuit.preparations)


def _neglected(circuit: Circuit) -> float:
    return sum(preparation.parameters.get("neglected", 0.0) for preparation in circuit.preparations)


def _is_spent(part: Circuit) -> bool:
    """Whether no path leads to a mode, or every shot has counted all the photons.

    A click or a lit pixel counts at least one photon, unless the detector has dark counts.
    """
    if not part.matrix[:, _columns(part)].any():
        return True
    counted = np.zeros(1, int)  # in each shot
    for detection in part.detections:
        if not detection.dark:
            counted = counted + (detection.shots if detection.shots is not None else detection.result or 0)
    return bool(counted.min() >= _photons(part))


def _is_piling_up(part: Circuit) -> bool:
    """Whether photons have outlasted a program that put new ones into the mode that they came from."""
    old = {mode for preparation in part.preparations if preparation.carried for mode in preparation.modes}
    new = {mode for preparation in part.preparations if not preparation.carried for mode in preparation.modes}
    return bool(old & new)


def _shortened(part: Circuit, next_prepares: frozenset[int], identical: bool) -> Circuit:
    """One group's photons as the state that they have left, if that is possible and makes the problem smaller."""
    columns = _columns(part)
    modes = np.flatnonzero(part.matrix[:, columns].any(axis=1)).tolist()
    piling_up = _is_piling_up(part)
    partly_measured = bool(part.detections) and not next_prepares.issuperset(modes)
    if not (piling_up or partly_measured):
        return part
    one_state = identical and all(each.name in ("Fock", "Ket", REMAINDER) for each in part.preparations)
    one_record = all(detection.shots is None for detection in part.detections)
    if one_state and one_record and (remainder := _remainder(part, modes, piling_up)):
        return Circuit(np.eye(len(part.matrix), dtype=np.complex128)[:, modes], [remainder], nearest=part.nearest)
    if piling_up and _photons(part) > _MANY_PHOTONS:
        warnings.warn(
            f"Modes {modes} may still hold photons of earlier runs, and no short state describes them, so each run "
            "will take longer than the last. Call reset() between runs, or measure or prepare those modes too.",
            stacklevel=2,
        )
    return part


def _remainder(part: Circuit, modes: list[int], piling_up: bool) -> Preparation | None:
    """None where the state is too large to be worth listing."""
    state = CircuitState(part)
    assert state.kets is not None
    cost = density_cost(state.kets, state.outputs(modes))
    if not cost.fits or cost.seconds > (_BEARABLE if piling_up else _QUICK):
        return None
    density = state.density(modes)
    kets = density.kets()
    if piling_up:
        # Any number of the photons may have survived, but the probabilities of the higher numbers fall steeply.
        kets, neglected = _without_tail(kets)
    elif sum(len(ket) for _, ket in kets) > _FEW_TERMS:
        return None
    else:
        neglected = _neglected(part) / density.success if _neglected(part) else 0.0
    parameters = {"kets": kets, "neglected": neglected}
    return Preparation(REMAINDER, parameters, tuple(modes), tuple(range(len(modes))), "Earlier runs")


def _without_tail(kets: Kets) -> tuple[Kets, float]:
    """The mixture without its negligible terms, and their total probability."""
    kept: Kets = []
    neglected = 0.0
    for weight, ket in kets:
        probabilities = {key: weight * abs(value) ** 2 for key, value in ket.items()}
        neglected += sum(probability for probability in probabilities.values() if probability < _NEGLIGIBLE)
        terms = {key: value for key, value in ket.items() if probabilities[key] >= _NEGLIGIBLE}
        if terms:
            kept.append((sum(probabilities[key] for key in terms), terms))
    return kept, neglected


def _joined(parts: Sequence[Circuit], modes: int, nearest: bool) -> Circuit:
    """The parts side by side, behind a free column for each mode."""
    inputs = modes + sum(len(_columns(part)) for part in parts)
    joined = Circuit(np.zeros((modes, inputs), np.complex128), nearest=nearest)
    start = modes
    for part in parts:
        old = _columns(part)
        joined.matrix[:, start : start + len(old)] = part.matrix[:, old]
        for preparation in part.preparations:
            columns = tuple(start + old.index(column) for column in preparation.columns)
            joined.preparations.append(replace(preparation, columns=columns, carried=True))
        for row in _fewest(part.lost_rows()[:, old]):
            joined.lost.append(np.pad(row, (start, 0)))
        for detection in _fewest_detections(part, old):
            joined.detections.append(replace(detection, row=np.pad(detection.row, (start, 0))))
        start += len(old)
    return joined


def _fewest_detections(part: Circuit, columns: list[int]) -> list[Detection]:
    """Over these columns. Detectors that all stayed dark are as good as any others that see the same light."""
    fired, dark = [], []
    for detection, row in zip(part.detections, part.detected_rows()[:, columns]):
        if detection.result == 0 and detection.shots is None:
            dark.append(row)
        else:
            fired.append(replace(detection, row=row))
    merged = _fewest(np.reshape(dark, (-1, len(columns))))
    return fired + [Detection(mode=0, row=row, threshold=False, result=0) for row in merged]


def _fewest(rows: Array) -> Array:
    """Rows with the same R†R, and no more of them than columns."""
    rows = rows[rows.any(axis=1)]
    return rows if len(rows) <= rows.shape[1] else triangular(rows)
