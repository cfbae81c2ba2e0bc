"""What a setup's light leaves in some of its outputs, given the heralds; right to `ACCURACY`, or refused.

It is computed twice, the second time with the last digits of the circuit and of the internal states moved. Weak paths
cost no digits, however rare they make the heralds. Where strong paths cancel, the two results part.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sfsun.algorithms.accuracy import ACCURACY, ROUNDING
from sfsun.algorithms.setup import Setup
from sfsun.algorithms.states.contraction import Contraction, Pairings
from sfsun.algorithms.states.estimate import contraction_cost
from sfsun.algorithms.states.heralds import Heralds
from sfsun.algorithms.states.registers import Register
from sfsun.algorithms.states.sources import StateFactor
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import loss_form
from sfsun.light.balls import SMALLEST

_NUDGE = 5e-16  # a few last digits, so that rounding cannot undo it
_SAFETY = 10  # the error may be so many times the difference between the two results
_ROUNDED_ZERO = 1e-15  # an amplitude this small beside its column's largest may be cos(π/2), and has no digit


@dataclass(frozen=True)
class Remainder:
    """The channels of a register are the outputs `kept`, or else the internal `axes` of the one output that is kept."""

    setup: Setup
    mixture: Sequence[tuple[float, list[StateFactor]]]  # the setup's light
    heralds: Heralds
    kept: Counts
    axes: Array | None = None
    selects: Callable[[Counts], Array] | None = None  # for a label, which of its block's states a post-selection keeps

    def cost(self, register: Register) -> Cost:
        costs = (contraction_cost(sources, self.heralds, register) for _, sources in self.mixture)
        once, tables = sum(costs, Cost(0, 0)), register.cost()
        return (once + once + tables).holding(tables.memory)

    def blocks(self, register: Register, event: str) -> dict[Counts, Array]:
        """Normalised together, and without those that hold only rounding. `event` names the condition."""
        photons, wanted = self.setup.light.photon_numbers[-1], register.wanted
        if not wanted or wanted.start + self.heralds.least_photons > photons:
            raise SfsunError(f"{event} never happens with {photons} photons at most. Select other counts.")
        self.cost(register).require(
            f"The state that {photons} photons leave in {len(self.kept)} modes",
            "Take fewer modes, with detectors=[...] or qubits(), or use fewer photons.",
        )
        found, again = self._joint(register, nudge=0.0), self._joint(register, nudge=_NUDGE)
        again = {label: again.get(label, np.zeros_like(block)) for label, block in found.items()}
        if self.selects is not None:
            for label in found:
                is_kept = self.selects(label)
                found[label], again[label] = (each[label] * np.outer(is_kept, is_kept) for each in (found, again))
        traces = {label: np.trace(block).real for label, block in found.items()}
        errors = {label: _SAFETY * np.abs(block - again[label]).max() for label, block in found.items()}
        total = sum(traces.values())
        if not (total > SMALLEST and sum(errors.values()) <= ACCURACY * total):
            raise SfsunError(
                f"{event} never happens, or so rarely that floats lose the state that follows (its probability is "
                f"about {max(total, 0):.2g} ± {sum(errors.values()):.1g}). Select other counts."
            )
        blocks = {}
        for label, block in found.items():
            of_as_many = sum(trace for other, trace in traces.items() if sum(other) == sum(label))
            if traces[label] > max(errors[label], ROUNDING * of_as_many):
                blocks[label] = (block + block.conj().T) / (2 * total)
        return blocks

    def _joint(self, register: Register, nudge: float) -> dict[Counts, Array]:
        random = np.random.default_rng(0)

        def moved(values: Array, share: Array | float) -> Array:
            return values * (1 + share * np.exp(2j * np.pi * random.random(values.shape))) if nudge else values

        sizes = np.abs(self.setup.circuit)
        shares = np.where(sizes < _ROUNDED_ZERO * sizes.max(axis=0), 1, nudge)
        matrix = moved(self.setup.matrix, shares)[:, self.setup.light.inputs]
        total: dict[Counts, Array] = {}
        for weight, sources in self.mixture:
            kinds = [kind for source in sources for kind in source.kinds]
            vectors = np.array([kind.vector for kind in kinds] or np.zeros((0, 1)), np.complex128)
            inputs = np.array([kind.input for kind in kinds], int)
            is_alone = np.array([kind.is_alone for kind in kinds], bool)
            pairings = self._pairings(matrix, inputs, moved(vectors, nudge), is_alone)
            for label, block in Contraction(sources, pairings, self.heralds, register).blocks().items():
                total[label] = total.get(label, 0) + weight * block
        return total

    def _pairings(self, matrix: Array, inputs: Array, vectors: Array, is_alone: Array) -> Pairings:
        """For kinds of photon in these inputs, with these internal vectors in rows."""
        can_pair = np.outer(~is_alone, ~is_alone) | np.eye(len(inputs), dtype=bool)
        gram = can_pair * (vectors.conj() @ vectors.T)
        columns, groups = matrix[:, inputs], self.heralds.detectors.groups

        def form(rows: Array) -> Array:
            return gram * (rows.conj().T @ rows)

        lost = form(np.delete(columns, [*self.kept, *itertools.chain(*groups)], axis=0))
        if (absorption := loss_form(matrix)) is not None:
            lost += gram * absorption[np.ix_(inputs, inputs)]
        heralding = {k: form(columns[list(groups[k])]) for k in self.heralds.firing}
        if self.axes is None:
            return Pairings(lost, heralding, overlaps=gram, amplitudes=columns[list(self.kept)])
        internal = vectors.T[self.axes] if len(inputs) else np.zeros((len(self.axes), 0))
        return Pairings(lost, heralding, overlaps=can_pair, amplitudes=internal * columns[list(self.kept)])
