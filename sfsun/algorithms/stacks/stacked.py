"""The probabilities of some outcomes as one tape, with the checks that its numbers must pass.

The tape's rounding is relative to what the probabilities would be without interference, so it computes those too. A
result that is far below them is computed again by itself, as `Setup` does it.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from sfsun.algorithms.accuracy import ACCURACY
from sfsun.algorithms.algorithm import ROUNDING
from sfsun.algorithms.setup import Setup
from sfsun.algorithms.stacks import formula
from sfsun.algorithms.stacks.formula import Formula
from sfsun.algorithms.stacks.tape import ONE, TERMS_PER_SECOND, ZERO, Program, Tape
from sfsun.circuits.physical import EXACT, isometry_defect
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost, show_count
from sfsun.detection.counting_matrix import NO_LOSS
from sfsun.detection.detectors import Detectors, Sum
from sfsun.detection.outcome_space import OutcomeSpace
from sfsun.detection.response import Response
from sfsun.irreps.partitions import factorials
from sfsun.light.light import Light
from sfsun.light.overlaps import GivenGram, OneOverlap, Overlaps, Selection
from sfsun.light.products import PureProduct

SLACK = 0.01  # by which a circuit may have gain, and a Gram matrix be unphysical, as they are in a difference quotient
MOST_PHOTONS = 100  # the coefficients are not normalised, and those of more could leave the floats

_OWN_ACCURACY = 1e-7  # of an outcome that was asked for, relative to itself
_GRADIENT_ACCURACY = 1e-6
_ADDED_LOSS = 0.02  # 1 − T†T is rounded as much as ROUNDING times this
_ROUNDED_ZERO = 1e-24  # such as cos(π/2)², which only a second look tells from a rare event
_SMALLEST_DIVISOR = 1e-150  # for a gradient, which holds its square
_DARK_TAIL = 1e-18  # that the sum over a rule's outcomes leaves out
_MOST_ALONE = 200  # outcomes that get a formula each
_NOISE_SLOWER, _NOISE_LARGER = 25, 20  # than to apply noisy detectors once, to write them onto a tape
NO_GRAM = np.zeros((0, 0), np.complex128)  # stands in where the Gram matrix does not vary
_INSTEAD = "Choose a few outcomes, or use fewer photons. Experiment and its scan take larger jobs, a circuit at a time."


class Fault(IntEnum):
    """What is wrong with one matrix of a stack, the gravest first."""

    GAIN = 0
    GRAM = 1
    NO_GRADIENT = 2  # the kept event is too rare to divide a gradient by
    RARE_EVENT = 3  # or to divide the probabilities by
    RARE_OUTCOME = 4
    NONE = 5


class Stacked:
    """A setup whose circuit varies, and with `gram_size` its Gram matrix. The `outcomes` are rows of counts.

    Args:
        gram_size: The number of photons or of occupied inputs; 0 keeps the light as it is.
        conditional: Whether to divide by the probability that an event is kept. If not, it is the sum over the
            `outcomes` that must not be too rare for a caller to divide by.
        each_outcome: Whether each probability is to be right relative to itself.
    """

    def __init__(
        self,
        setup: Setup,
        outcomes: Array,
        *,
        by_sector: bool = False,
        gram_size: int = 0,
        conditional: bool = True,
        each_outcome: bool = False,
    ) -> None:
        self.setup, self.outcomes, self._gram_size, self._each_outcome = setup, outcomes, gram_size, each_outcome
        self._is_conditional = conditional
        self._light = self._light_with(OneOverlap(gram_size, 0.5)) if gram_size else setup.light
        self.sectors = setup.light.sectors() if by_sector else None
        detectors, self._divisor = setup.detectors, None
        self._wanted: Array = np.flatnonzero(detectors.keeps_shown(outcomes))
        if conditional and detectors.conditioned:
            tail = _DARK_TAIL if callable(detectors.postselect) else detectors.dark_tail
            self._divisor = self._response(replace(detectors.for_success(), dark_tail=tail))

    @cached_property
    def cost(self) -> Cost:
        """The cost of writing the `program`."""
        if self._light.photon_numbers[-1] > MOST_PHOTONS:
            return Cost(np.inf, 0)
        rows, inputs = len(self.setup.circuit), len(self._light.inputs)
        checks = inputs**2 * (rows + inputs) + self._gram_size**3 + 1000 * (inputs + self._gram_size + 5)
        divisor = Cost(0, 0) if self._divisor is None else self._cost_of(self._divisor, by_sector=False)
        total = self._numerators[1] + divisor + Cost.of(checks, formula.TERMS_PER_SECOND, 0)
        return total.holding(divisor.memory)

    @property
    def seconds(self) -> float:
        """About what one matrix of a stack takes. It is known before the program is written."""
        return self.cost.seconds * formula.TERMS_PER_SECOND / TERMS_PER_SECOND

    @cached_property
    def program(self) -> Program:
        photons = self._light.photon_numbers[-1]
        if photons > MOST_PHOTONS:
            raise SizeError(f"A probability function takes up to {MOST_PHOTONS} photons, not {photons}. {_INSTEAD}")
        job = f"The formula for {show_count(len(self.outcomes))} outcomes of {photons} photons"
        self.cost.require(job + (" by sector" if self.sectors else ""), _INSTEAD)
        program = self._written()
        Cost(0, program.working_bytes).require(job, _INSTEAD)
        return program

    @cached_property
    def sees_loss(self) -> bool:
        """Whether a photon that the circuit loses can leave an event that is listed, or kept."""
        responses = [self._divisor, self._numerators[0]]
        responses += map(self._alone, self._wanted) if responses[1] is None else []
        return any(response and response.space.has_loss for response in responses)

    def run(self, matrices: Array, grams: Array, out: Array) -> Array:
        """Fills `out[matrix, sector and outcome]`, and gives the `Fault` of each. The stacks are as for a `Program`."""
        failed = self.program.run(matrices, grams, out, floor=-ROUNDING)
        return self._faults[failed]

    def differentiate(self, matrices: Array, grams: Array, weights: Array, by_matrix: Array, by_gram: Array) -> Array:
        failed = self.program.differentiate(matrices, grams, weights, by_matrix, by_gram)
        return self._faults[failed]

    def refine(self, matrix: Array, gram: Array, fault: Fault, values: Array) -> None:
        """Corrects the `values[sector, outcome]` of one matrix whose fault is a rare event or outcome."""
        if (setup := self._physical_setup(matrix, gram)) is None:
            if fault == Fault.RARE_OUTCOME:  # the formula is all that there is
                return
            raise SfsunError(
                "The heralded or post-selected event is so nearly forbidden that it takes more digits than floats "
                "have, and those are found only for a circuit without gain and a physical Gram matrix."
            )
        if not self._each_outcome:
            listed = setup.decompose() if self.sectors else {(): setup.distribution()}
            for row, part in zip(values, listed.values()):
                row[:] = np.append(part.probabilities, 0)[part._outcomes.find(self.outcomes)]
            return
        margins = self.program.check_values(matrix.reshape(1, -1), gram.reshape(1, -1))[0, -len(self.outcomes) :]
        for k in np.flatnonzero((margins < 0) | (fault != Fault.RARE_OUTCOME)):
            outcome = self.outcomes[k]
            values[:, k] = list(setup.sectors(outcome).values()) if self.sectors else setup.probability(outcome)

    # Which spaces of outcomes the tape goes through.

    def _response(self, detectors: Detectors) -> Response:
        """In the general case: a circuit may lose photons wherever an outcome leaves room for that."""
        space = OutcomeSpace.of(detectors, self._light.photon_numbers, has_loss=False)
        return Response(OutcomeSpace.of(detectors, space.photon_numbers, has_loss=space.has_spare_photons))

    def _alone(self, k: int) -> Response:
        heralds = (*self.outcomes[k].tolist(), *self.setup.detectors.heralds[self.setup.detectors.shown :])
        return self._response(replace(self.setup.detectors, heralds=heralds, postselect=None))

    def _cost_of(self, response: Response, by_sector: bool) -> Cost:
        own = formula.cost(self._light, response.space, by_sector, bool(self._gram_size))
        noise = response.cost(self._light.sector_count(None) if by_sector else 1)
        return (own + Cost(_NOISE_SLOWER * noise.seconds, 0)).holding(_NOISE_LARGER * noise.memory)

    @cached_property
    def _numerators(self) -> tuple[Response | None, Cost]:
        """One list that holds all the wanted outcomes, or None if they are quicker one by one; and the cost."""
        if not len(self._wanted):
            return None, Cost(0, 0)
        detectors, totals = self.setup.detectors, self.outcomes[self._wanted].sum(axis=1)
        least, is_one_total = int(totals.min()), totals.min() == totals.max()
        rule = least if is_one_total else Sum(tuple(range(detectors.shown)), ">=", least)
        together = self._response(replace(detectors, postselect=rule))
        all_at_once = self._cost_of(together, bool(self.sectors))
        if len(self._wanted) > _MOST_ALONE:
            return together, all_at_once
        each = [self._cost_of(self._alone(k), bool(self.sectors)) for k in self._wanted]
        one_by_one = Cost(sum(cost.seconds for cost in each), sum(cost.memory for cost in each))
        return (together, all_at_once) if all_at_once.seconds < one_by_one.seconds else (None, one_by_one)

    # The tape.

    def _written(self) -> Program:
        tape, setup, size = Tape(), self.setup, self._gram_size
        places = np.arange(setup.circuit.size + size**2)
        circuit = tape.inputs(places[: setup.circuit.size].reshape(setup.circuit.shape)[:, self._light.inputs])
        checks = {Fault.GAIN: _gain_checks(tape, circuit)}
        gram = None
        if size:
            gram, checks[Fault.GRAM] = _normalised_gram(
                tape, tape.inputs(places[setup.circuit.size :].reshape(size, size))
            )
            gram = gram[np.ix_(self._entries, self._entries)]
        matrix = tape.linear((np.sqrt(setup.efficiency).reshape(-1, 1), circuit))

        def shown(response: Response, sectors: list[Counts] | None) -> tuple[Array, Array]:
            """The probabilities [sector, outcome], and their sum without interference."""
            formula = Formula(tape, matrix, response.space)
            values = _through(tape, response, formula.of(self._light, sectors, gram))
            if response is not self._divisor and self._is_conditional and not self._each_outcome:
                return values, values[0]
            return values, _through(tape, response, formula.without_interference(self._light, _ADDED_LOSS))[0]

        joint = np.full((len(self.sectors or [()]), len(self.outcomes)), ZERO)
        scales, alone = joint[0].copy(), self._wanted
        if (together := self._numerators[0]) is not None:
            found = together.outcomes().find(self.outcomes[alone])
            values, scale = shown(together, self.sectors)
            joint[:, alone[found >= 0]], scales[alone[found >= 0]] = (
                values[:, found[found >= 0]],
                scale[found[found >= 0]],
            )
            alone = alone[(found < 0) & (together.omitted > 0)]  # they have more dark counts than the list
        for k in alone:
            values, scale = shown(self._alone(k), self.sectors)
            joint[:, k], scales[k] = tape.dot(ONE, values), tape.dot(ONE, scale)

        outputs = joint
        if self._divisor is not None:
            kept, scale = (tape.dot(ONE, each.ravel()[None]) for each in shown(self._divisor, None))
            omitted = (self._divisor.omitted if callable(setup.detectors.postselect) else 0) + self._light.omitted
            for fault, accuracy, least in (
                (Fault.NO_GRADIENT, _GRADIENT_ACCURACY, _SMALLEST_DIVISOR),
                (Fault.RARE_EVENT, ACCURACY, _ROUNDED_ZERO),
            ):
                checks[fault] = tape.linear(
                    (1, kept), (-ROUNDING / accuracy, scale), (-omitted / accuracy - least, ONE)
                )
            outputs = tape.product(joint, tape.reciprocal(kept))
        elif not self._is_conditional:
            kept, scale = (tape.dot(ONE, each.ravel()[None]) for each in (joint, scales))
            checks[Fault.RARE_EVENT] = tape.linear((1, kept), (-ROUNDING / ACCURACY, scale))
        if self._each_outcome:
            bunching = [float(factorials(np.minimum(outcome, MOST_PHOTONS).tolist())) for outcome in self.outcomes]
            checks[Fault.RARE_OUTCOME] = tape.linear(
                (1, tape.dot(ONE, joint.T)),
                (-ROUNDING / _OWN_ACCURACY * np.array(bunching), scales),
                (-_ROUNDED_ZERO * (scales != ZERO), ONE),
            )
        self._faults = np.array([*(fault for fault, each in checks.items() for _ in each), Fault.NONE])
        return Program(tape, outputs, np.concatenate(list(checks.values())))

    # The light, where its Gram matrix varies.

    @property
    def _entries(self) -> Array:
        """The row of the Gram matrix for each photon."""
        assert self.setup.light.emitters is not None
        nominal = self.setup.light.emitters.nominal
        return np.arange(nominal.photons) if self._gram_size == nominal.photons else nominal.inputs

    def _light_with(self, overlaps: Overlaps) -> Light:
        emitters = self.setup.light.emitters
        assert emitters is not None
        return replace(emitters, nominal=PureProduct(emitters.nominal.occupations, Selection(overlaps, self._entries)))

    def _physical_setup(self, matrix: Array, gram: Array) -> Setup | None:
        """None where the formula has left what `Setup` can compute: with a negative loss, or a negative norm."""
        setup = self.setup.with_circuit(matrix)
        loss = np.linalg.eigvalsh(isometry_defect(setup.matrix[:, setup.light.inputs]))
        if loss.min(initial=0) < -NO_LOSS and self.sees_loss:
            return None
        if not self._gram_size:
            return setup
        sizes = np.sqrt(gram.diagonal().real)
        gram = (gram + gram.conj().T) / 2 / np.outer(sizes, sizes)
        np.fill_diagonal(gram, 1)
        return setup.with_light(self._light_with(GivenGram(gram))) if np.linalg.eigvalsh(gram)[0] > -EXACT else None


def as_stack(matrices: Sequence[Array]) -> Array:
    return np.array(matrices, np.complex128).reshape(len(matrices), -1)


def _through(tape: Tape, response: Response, values: Array) -> Array:
    """From [any, outcome of the space] to what the real detectors show."""
    for rows, columns, entries, size in response.as_matrices():
        all_rows = np.add.outer(size * np.arange(len(values)), rows)
        values = tape.sums(all_rows, tape.constants(entries), values[:, columns], size * len(values))
        values = values.reshape(len(all_rows), size)
    return values


def _gain_checks(tape: Tape, circuit: Array) -> Array:
    power = tape.dot(circuit.T[:, None], circuit.T, conjugate=True)
    return _pivots(tape, tape.linear(((1 + SLACK) ** 2 * np.eye(len(power)), ONE), (-1, power)))


def _normalised_gram(tape: Tape, given: Array) -> tuple[Array, Array]:
    """The Hermitian part, with each row divided by its diagonal entry, as G(1) would have it; and the checks of S."""
    identity = np.eye(len(given))
    adjoint = tape.product(given.T, ONE, conjugate=True)
    hermitian = tape.linear((0.5, given), (0.5, adjoint))
    gram = tape.product(hermitian, tape.reciprocal(hermitian.diagonal())[:, None])
    np.fill_diagonal(gram, ONE)
    defects = tape.linear((1, given), (identity - 1, adjoint), (-identity, ONE))[np.triu_indices(len(given))]
    margins = tape.linear((SLACK**2, ONE), (-1, tape.product(defects, defects, conjugate=True)))
    return gram, np.concatenate([margins, _pivots(tape, tape.linear((1, hermitian), (SLACK * identity, ONE)))])


def _pivots(tape: Tape, form: Array) -> Array:
    """Those of Gaussian elimination. A Hermitian matrix is positive if they all are."""
    pivots = []
    while len(form):
        pivots.append(form[0, 0])
        row = tape.product(form[0, 1:], tape.linear((-1, tape.reciprocal(form[0, 0]))))
        form = tape.linear((1, form[1:, 1:]), (1, tape.product(form[0, 1:, None], row, conjugate=True)))
    return np.array(pivots, int)
