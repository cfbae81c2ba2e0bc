"""The quantum state that is left in the modes, given what the heralds and measurements have shown."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.algorithms.states.contraction import Remainder
from sfsun.algorithms.states.fock_density import FockDensity, Kets, Outputs, dense, require_array
from sfsun.algorithms.states.registers import Heralds, Irreps, Slots
from sfsun.algorithms.states.sources import StateFactor, as_sources
from sfsun.circuits.circuit import Circuit
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.detection.detectors import MAX_COUNT, Detectors
from sfsun.detection.response import answer_matrix
from sfsun.experiments.blueprint import Blueprint
from sfsun.experiments.prepared import PhotonKeywords, identical_kets, prepared_light
from sfsun.irreps import patterns
from sfsun.irreps.partitions import BySector, padded

_NEGLIGIBLE = 1e-14  # a share of the kept events that may be only rounding
_RARE = 1e-5  # given an event with a smaller share, that rounding would show


class OutputState:
    """The light that reaches the detectors of `modes`, given the heralds. It comes from `Experiment.output_state`.

    `efficiency` has acted on it, as loss; the clicks, pixels and dark counts of those detectors have not. Every entry
    of a density matrix is right to 1e-9.

    >>> from sfsun import Experiment, Photons
    >>> tritter = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)
    >>> state = Experiment(tritter, Photons((1, 1, 1), overlap=0.9), herald={1: 1, 2: 1}).output_state()
    >>> state.modes, state.internal(0).diagonal().real.round(4)
    ((0,), array([0.9521, 0.016 , 0.016 , 0.016 ]))
    """

    def __init__(self, setup: Setup, rows: Mapping[int, int], has_internal_basis: bool = True) -> None:
        """`rows` has the setup's output for each mode. Under a post-selection, these are its free detectors."""
        self._setup, self._rows, self._has_internal_basis = setup, dict(rows), has_internal_basis
        self._total, self._has_rule = setup.detectors.free_total, callable(setup.detectors.postselect)

    def __repr__(self) -> str:
        return f"<OutputState of the modes {show(self.modes)}>"

    @property
    def modes(self) -> Counts:
        """The modes that hold the state, by the circuit's own numbers."""
        return tuple(self._rows)

    def density_matrices(self) -> dict[Counts, Array]:
        """{partition: ρ} on `Irrep(partition=partition, n=len(modes))`, traced over the internal label.

        Site k of an irrep is `modes[k]`. The partitions are of every number of photons that can be left, and `()` is
        the vacuum. The traces sum to 1, and a further circuit turns each into D ρ D†. Empty sectors are left out.

        >>> from sfsun import Experiment, Photons
        >>> state = Experiment(np.eye(2), Photons((1, 1), visibility=0.8), efficiency=0.5).output_state()
        >>> {parts: round(float(rho.trace().real), 6) for parts, rho in state.density_matrices().items()}
        {(2,): 0.225, (1, 1): 0.025, (1,): 0.5, (): 0.25}
        """
        light, kept = self._setup.light, tuple(self._rows.values())
        heralds = Heralds(self._detectors([], []))
        most = light.photon_numbers[-1] - heralds.least_photons
        wanted = range(most + 1) if self._total is None else range(max(self._total, 0), min(self._total, most) + 1)
        # A column of a partition takes distinct modes, distinct inputs and distinct internal states.
        rows = max(min(len(kept), len(light.inputs), self._internal_axes.sum()), 1)

        def selects(parts: Counts) -> Array:
            return self._pass_the_rule(kept, patterns.site_count_table(padded(parts, len(kept))))

        remainder = Remainder(self._setup, self._sources, heralds, kept, selects=selects if self._has_rule else None)
        blocks = remainder.blocks(Irreps(len(kept), int(rows), wanted), "The heralded or post-selected event")
        return BySector(sorted(blocks.items(), key=lambda block: (sum(block[0]), block[0]), reverse=True))

    def qubits(self, pairs: Sequence[Sequence[int]]) -> Array:
        """The density matrix of dual-rail qubits, given exactly one photon in each pair of modes.

        The internal label and the other modes are traced out. `probability_of_one(pairs)` is the probability of the
        condition.

        Args:
            pairs: For each of m qubits, its modes (|0⟩, |1⟩). The first pair is the leading factor.

        Returns:
            An array of shape (2^m, 2^m).

        >>> from sfsun import Experiment, Photons
        >>> Experiment([[0.6], [0.8j]], Photons((1,))).output_state().qubits([(0, 1)]).round(6)
        array([[0.36+0.j  , 0.  -0.48j],
               [0.  +0.48j, 0.64+0.j  ]])
        """
        groups = self._groups("pairs", pairs)
        if any(len(group) != 2 for group in groups):
            raise SfsunError(f"pairs must list pairs of modes, as in [(0, 1), (2, 3)]; got {show(pairs)}.")
        return self._one_in_each(groups, None, f"One photon in each of pairs={show(pairs)}, with the heralds,")

    def internal(self, mode: int) -> Array:
        """The internal density matrix of a photon, given that it is alone in its mode. Other modes are traced out.

        Args:
            mode: One of `modes`.

        Returns:
            A square matrix, whose axes are those of `states=`, or a `BosonState`'s species. For one overlap x, photon i
            is √x on axis 0 and √(1 − x) on axis i + 1. For `gram` and `delays`, axis i is the part of photon i that is
            orthogonal to the photons before it. With `g2`, an axis for each emitter's second photon follows.

        >>> from sfsun import Experiment, Photons
        >>> photons = Photons((1, 1), states=[[1, 0], [0, 1]])
        >>> Experiment([[0.6, -0.8], [0.8, 0.6]], photons).output_state().internal(0).real.round(4)
        array([[0.2404, 0.    ],
               [0.    , 0.7596]])
        """
        if not self._has_internal_basis:
            raise SfsunError(
                "internal needs the photons' internal states, and density matrices by sector or a processor's source "
                "only say how they interfere. Give photons=Photons(...) in their place, and in that of the emitters in "
                "a NoiseModel."
            )
        groups = self._groups("mode", [arguments.integer("mode", mode)])
        axes = np.flatnonzero(self._internal_axes)
        rho = np.zeros((len(self._internal_axes),) * 2, np.complex128)
        rho[np.ix_(axes, axes)] = self._one_in_each(groups, axes, f"One photon in mode={mode}, with the heralds,")
        return rho

    def probability_of_one(self, groups: Sequence[int | Sequence[int]]) -> float:
        """The probability, given the heralds, of exactly one photon in each of some groups of modes.

        Args:
            groups: Modes, or groups of modes. `pairs` gives the condition of `qubits`, and `[mode]` that of `internal`.

        >>> from sfsun import Experiment, Photons
        >>> round(Experiment([[0.6], [0.6]], Photons((1,))).output_state().probability_of_one([(0, 1)]), 12)
        0.72
        """
        chosen, setup = self._groups("groups", groups), self._setup
        if self._has_rule:
            return float(self._with_one_in_each(chosen, [])[1].sum())
        counted, counts = self._with_the_rest(chosen)
        if min(counts) < 0:
            setup.require_possible()
            return 0.0
        detectors = replace(self._detectors(counted, [None] * len(counted)), postselect=self._total)
        return setup.with_detectors(detectors).probability(counts)

    def _one_in_each(self, groups: list[Counts], axes: Array | None, event: str) -> Array:
        kept, register = sum(groups, ()), Slots(len(groups), 2 if axes is None else len(axes))

        def given(rest: Sequence[Counts], counts: Sequence[int]) -> Remainder:
            def selects(_: Counts) -> Array:
                states = _dual_rail_counts(len(groups)) if axes is None else np.ones((len(axes), 1), int)
                return self._pass_the_rule(sum(rest, kept), np.hstack([states, np.tile(counts, (len(states), 1))]))

            heralds = Heralds(self._detectors(rest, counts))
            return Remainder(self._setup, self._sources, heralds, kept, axes, selects if self._has_rule else None)

        counted, counts = self._with_the_rest(groups)
        if min(counts) < 0:
            raise SfsunError(f"{event} never happens, as postselect leaves fewer photons. Raise that total.")
        if self._has_rule and (rest := [(row,) for row in self._rows.values() if row not in kept]):
            # The rule also looks at the modes that are traced out, so each of their counts is a case of its own.
            cases = [(share, given(rest, seen)) for seen, share in self._shares(groups, rest, event).items()]
            sum((case.cost(register) for _, case in cases), Cost(0, 0)).require(
                f"The state for each of {len(cases):,} outcomes of the other modes", "Herald on one of them."
            )
        else:
            cases = [(1.0, given(counted[len(groups) :], counts[len(groups) :]))]
        return np.sum([share * rho for share, case in cases for rho in case.blocks(register, event).values()], axis=0)

    def _with_one_in_each(self, groups: list[Counts], rest: Sequence[Counts]) -> tuple[Array, Array]:
        """For the kept outcomes with one photon in each group: the counts of the `rest`, and the probabilities."""
        listed = self._setup.distribution()
        places = [[listed.detectors.index((row,)) for row in group] for group in groups]
        have_one = np.all([listed.outcomes[:, columns].sum(axis=1) == 1 for columns in places], axis=0)
        return listed.outcomes[have_one][:, list(map(listed.detectors.index, rest))], listed.probabilities[have_one]

    def _shares(self, groups: list[Counts], rest: Sequence[Counts], event: str) -> dict[Counts, float]:
        """The probability of each outcome of the `rest`, given one photon in each group."""
        counts, probabilities = self._with_one_in_each(groups, rest)
        if not probabilities.sum() > _RARE:
            raise SfsunError(f"{event} makes up less than {_RARE:g} of what postselect keeps. Select other counts.")
        distinct, place = np.unique(counts, axis=0, return_inverse=True)
        shares = np.bincount(place.ravel(), probabilities) / probabilities.sum()
        return {tuple(seen): share for seen, share in zip(distinct.tolist(), shares) if share > _NEGLIGIBLE}

    def _pass_the_rule(self, rows: Counts, counts: Array) -> Array:
        """Which of these photon counts on the rows the post-selection keeps."""
        detectors = self._setup.detectors
        shown = np.tile([count or 0 for count in detectors.heralds], (len(counts), 1))
        shown[:, [detectors.groups.index((row,)) for row in rows]] = counts
        return detectors.keeps(shown)

    def _with_the_rest(self, groups: list[Counts]) -> tuple[list[Counts], list[int]]:
        """The groups with one photon each and, under a post-selected total, the other modes with what remains of it."""
        ones = [1] * len(groups)
        if self._total is None:
            return groups, ones
        rest = tuple(row for row in self._rows.values() if not any(row in group for group in groups))
        return [*groups, rest], [*ones, self._total - len(groups)]

    def _detectors(self, groups: Sequence[Counts], counts: Sequence[int | None]) -> Detectors:
        """Perfect counters on the groups, and then the heralding detectors, hidden."""
        whole = replace(self._setup.detectors, postselect=None)
        heralding = [[k] for k in range(whole.shown) if whole.heralds[k] is not None]
        return replace(whole.merged(heralding), shown=0).with_counters(groups, counts)

    def _groups(self, name: str, value: Sequence[int | Sequence[int]]) -> list[Counts]:
        """As outputs of the setup."""
        entries = arguments.sequence(name, value, "modes or groups of modes")
        groups = [arguments.integers(name, [entry] if arguments.is_scalar(entry) else entry) for entry in entries]
        modes = sum(groups, ())
        if not groups or not all(groups) or len(set(modes)) < len(modes):
            raise SfsunError(f"{name} must name some modes, each at most once; got {show(value)}.")
        if outside := set(modes) - self._rows.keys():
            raise SfsunError(
                f"{name} names mode {min(outside)}, but the state is in the modes {show(self.modes)}. Take those."
            )
        return [tuple(self._rows[mode] for mode in group) for group in groups]

    @cached_property
    def _sources(self) -> list[tuple[float, list[StateFactor]]]:
        return as_sources(self._setup.light)

    @cached_property
    def _internal_axes(self) -> Array:
        """For each axis, whether any photon has a part on it."""
        vectors = [kind.vector for _, sources in self._sources for source in sources for kind in source.kinds]
        return np.array([any(axis) for axis in itertools.zip_longest(*vectors)] or [True])


def _dual_rail_counts(qubits: int) -> Array:
    """The photons in each mode, for each basis state."""
    bits = np.array(list(itertools.product((0, 1), repeat=qubits)))
    return np.stack([1 - bits, bits], axis=2).reshape(len(bits), -1)


def output_state_of(blueprint: Blueprint) -> OutputState:
    """The state of the modes that `detectors=` names, or else of all, whichever of them the circuit itself measures."""
    if blueprint.jones is not None:
        raise SfsunError(
            "Behind polarising parts, each detector sees two modes, which have a count but no one state. Make the "
            "Experiment of transfer_matrix(circuit), in which H and V are modes of their own."
        )
    setup, named, outputs = blueprint.setup, blueprint.options.groups, blueprint.measurements.modes
    detectors = setup.detectors
    heralded = {group for group, count in zip(detectors.groups, detectors.heralds) if count is not None}
    groups = [group for group in named or [(mode,) for mode in range(outputs)] if group not in heralded]
    if any(len(group) > 1 for group in groups):
        raise SfsunError(
            f"detectors={show(named)} joins modes into a bin, which has a count but no state. List the modes singly."
        )
    if not groups:
        raise SfsunError("Every mode heralds, or is left out by detectors=, so none holds an output state.")
    if detectors.postselect is not None:
        free = [k for k in range(detectors.shown) if detectors.heralds[k] is None]
        if any(map(detectors.is_noisy, free)) or len(free) < len(groups):
            raise SfsunError(
                "postselect, like a processor's filter, leaves a state only if all its modes have counting or click "
                "detectors without dark counts. Drop it: qubits() itself keeps the events with one photon in each pair."
            )
        if any(detectors.clicks[k] for k in free):
            setup = setup.with_detectors(_counting_instead(detectors, free))
    return OutputState(setup, {mode: mode for (mode,) in groups}, blueprint.has_internal_basis)


def _counting_instead(detectors: Detectors, free: list[int]) -> Detectors:
    """A selection of clicks projects on the photon numbers that give them, so it is a rule on those."""
    most = [1 if k in free and detectors.clicks[k] else MAX_COUNT for k in range(detectors.shown)]
    clicks = tuple(click and k not in free for k, click in enumerate(detectors.clicks))
    return replace(detectors, clicks=clicks, postselect=partial(_gives_kept_clicks, detectors, most))


def _gives_kept_clicks(detectors: Detectors, most: list[int], counts: Counts) -> bool:
    return bool(detectors.keeps_shown(np.minimum([counts], most))[0])


# The state that a circuit leaves in its modes, given the results of its measurements.

_DEPENDENT = 1e-14  # a singular value of unit columns that is only rounding


class CircuitState:
    """A snapshot: the circuit may go on afterwards. Detections without a result are traced out.

    The rows of `matrix` are the modes, the detections, and then the environment's, so that together they lose nothing.
    """

    def __init__(self, circuit: Circuit, keywords: PhotonKeywords | None = None) -> None:
        self._circuit, self._keywords = circuit.copy(), keywords or {}
        self.modes = len(circuit.matrix)
        self.matrix = np.vstack([circuit.matrix, circuit.detected_rows(), circuit.lost_rows()])
        _, self._light = prepared_light(circuit, keywords)
        self.photons = self._light.photon_numbers[-1]
        self.is_bounded = self._light.gaussian is None
        rows = dict(enumerate(circuit.detections, self.modes))
        self._clicks = {row for row, detection in rows.items() if detection.threshold}
        self._heralds = {row: detection.result for row, detection in rows.items() if detection.result is not None}

    def setup(self, groups: Sequence[Counts], results: Mapping[int, int] | None = None) -> Setup:
        """Counting these groups of modes. `results` replace those of some detections, by their positions."""
        heralds = self._heralds | {self.modes + position: count for position, count in (results or {}).items()}
        perfect = Detectors.on(list(groups), self._clicks, heralds)
        hidden = [self._circuit.detections[row - self.modes] for (row,) in perfect.groups[len(groups) :]]
        dark = [0.0] * len(groups) + [detection.dark for detection in hidden]
        pixels = [None] * len(groups) + [detection.pixels for detection in hidden]
        return Setup(self.matrix, self._light, perfect.with_noise(dark, pixels))

    def output_state(self, modes: Sequence[int]) -> OutputState:
        """The state of these modes, numbered from 0."""
        self._light.require_bounded("The state by sector, of qubits or of one photon")
        return OutputState(self.setup([]), dict(enumerate(modes)))

    def are_measured(self, modes: Sequence[int]) -> bool:
        """Whether measurements have left no way for a photon into any of these modes."""
        return bool(self._circuit.detections) and not self.matrix[list(modes)][:, self._light.inputs].any()

    def is_pure(self, modes: Sequence[int]) -> bool:
        if self.kets is None:
            return False
        outputs = self.outputs(modes)
        if len(self.kets) == 1 and not len(outputs.unseen) and outputs.are_sharp:
            return True
        return self.density(modes).is_pure

    def ket(self, modes: Sequence[int], cutoff: int) -> Array | None:
        """None for a mixed state."""
        require_array(len(modes), cutoff, entry_bytes=16)
        density = self.density(modes)
        return density.ket(cutoff) if density.is_pure else None

    def density_matrix(self, modes: Sequence[int], cutoff: int) -> Array:
        """With SF's axes: row and column of the first mode, then of the second, and so on."""
        require_array(2 * len(modes), cutoff, entry_bytes=16)
        return dense(*self.density(modes).entries(), cutoff)

    def density(self, modes: Sequence[int]) -> FockDensity:
        if self.kets is None:
            raise SfsunError(
                "These photons differ in their internal states, so no ket or density matrix over photon counts "
                "describes them. density_matrices(), qubits(pairs) and internal(mode) give their state, and "
                "probabilities, expectations of counts and decompose() are all available."
            )
        return FockDensity.of(self.kets, self.outputs(modes))

    @cached_property
    def kets(self) -> Kets | None:
        """The state of the occupied inputs, or None unless all photons have one internal state."""
        if not self.is_bounded:
            raise SfsunError(
                "Of squeezed, coherent and thermal light, this backend gives only the counts, their moments and their "
                'sectors. For kets, density matrices, fidelities and quadratures, use sf.Engine("gaussian").'
            )
        return identical_kets(self._circuit, self._keywords, self._light.inputs)

    def outputs(self, modes: Sequence[int]) -> Outputs:
        detectors, size = self.setup([]).detectors, self.photons + 1
        fired = {k: count for k, count in enumerate(detectors.heralds) if count}
        matrix = self.matrix[:, self._light.inputs]
        return Outputs(
            kept=matrix[list(modes)],
            heralding=matrix[[detectors.groups[k][0] for k in fired]],
            unseen=self._unseen(modes),
            likelihoods=[answer_matrix(detectors, k, max(size, n + 1))[n, :size] for k, n in fired.items()],
        )

    def _unseen(self, modes: Sequence[int]) -> Array:
        """The fewest rows, over the occupied inputs, for the light that reaches neither `modes` nor a herald."""
        rows = np.delete(self.matrix[:, self._light.inputs], [*modes, *self._heralds], axis=0)
        if not rows.any():
            return rows[:0]
        sizes = np.abs(rows).max(axis=0)  # scaled by these, a weak column keeps its digits beside strong ones
        _, values, directions = np.linalg.svd(rows / np.where(sizes, sizes, 1), full_matrices=False)
        independent = values > _DEPENDENT
        return values[independent, None] * directions[independent] * sizes
