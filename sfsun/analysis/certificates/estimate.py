"""The state under which some events are about likeliest, by reweighted least squares."""

from dataclasses import dataclass

from sfsun.analysis.certificates.effects import Effects
from sfsun.analysis.certificates.evidence import Evidence
from sfsun.analysis.certificates.solver import minimise
from sfsun.core.arguments import Array

ROUNDS = 3  # of reweighting; more change a weight by far less than its standard error


@dataclass(frozen=True, eq=False)
class Estimate:
    state: Array  # of trace 1
    chances: Array  # of the outcomes, given that one is recorded
    variances: Array  # of their frequencies, times the number of events; never 0


def estimate(effects: Effects, evidence: Evidence, hedge: float) -> Estimate:
    """Maximises log likelihood + `hedge` · log det ρ, as if each eigenvector had been seen `hedge` times."""
    frequencies, events = evidence.frequencies, evidence.events
    # To begin with, each outcome gets about one more event, as distinguishable photons would share them out.
    added = len(frequencies)
    chances = (events * frequencies + added * effects.classical) / (events + added)
    for _ in range(ROUNDS):
        weights = 1 / evidence.variances(chances, effects.classical)
        linear = -(weights * frequencies) @ effects.matrix
        state = least_squares(effects, linear, effects.gram(weights), barrier=hedge / events)
        chances = (effects.matrix @ state).clip(0) / (effects.kept @ state)
    return Estimate(state / (effects.blocks.identity @ state), chances, evidence.variances(chances, effects.classical))


def least_squares(effects: Effects, linear: Array, quadratic: Array, barrier: float) -> Array:
    """The ρ ⪰ 0 with tr(K ρ) = 1 that minimises linear·ρ + ρ·quadratic ρ / 2."""
    whitening = effects.whitening
    return whitening @ minimise(effects.blocks, whitening @ linear, whitening @ quadratic @ whitening, barrier)
