"""`Experiment`: a circuit, its photons and its detectors."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms import moments
from sfsun.algorithms.plan import SECTOR_METHODS
from sfsun.algorithms.sampling.shots import Seed, shot_chunks
from sfsun.bosons.state import BosonState, boson_state
from sfsun.circuits.load import CircuitLike, PercevalProcessor
from sfsun.circuits.perceval import is_processor
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.core.cluster import Client
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.detectors import Postselection
from sfsun.detection.outcomes import column_names
from sfsun.experiments import scans
from sfsun.experiments.blueprint import Blueprint, DetectorOptions, PhotonsLike, Pixels, from_calibration, from_circuit
from sfsun.experiments.photons import Photons
from sfsun.experiments.polarisation import Polarisations
from sfsun.experiments.processor import from_processor
from sfsun.experiments.sources import Source
from sfsun.files import output
from sfsun.files.text import FilePath
from sfsun.irreps.irrep import BasisState
from sfsun.irreps.partitions import checked_depth
from sfsun.results.calibration import Calibration, stored_in
from sfsun.results.decomposition import Decomposition, Sectors
from sfsun.results.distribution import Distribution
from sfsun.results.scan import Landscape, Scan

if TYPE_CHECKING:
    from sfsun.experiments.output_state import OutputState
    from sfsun.experiments.probability_function import ProbabilityFunction

Outcome = Sequence[int]  # a count for each detector

# An efficiency of 1 that is no other 1.0, as with a calibration it matters whether one was given.
NOT_GIVEN = float("1")


class Experiment:
    """Light that passes through a circuit onto detectors.

    The methods give the probabilities of what the detectors show. With `herald` or `postselect`, these are conditional
    on the event being kept. If the circuit has measurements of its own, they set the defaults of the detectors.

    Args:
        circuit: Whatever `transfer_matrix` takes, such as a matrix T of shape (outputs, inputs), which may be lossy.
            A Perceval Processor or Experiment brings its input, noise, heralds, post-selection, filter and detectors.
            The outcomes are then Perceval's, but the keywords below count its heralded modes too. A `Calibration`, or
            its file, brings its errors and the ratios of its efficiencies.
        photons: A `Photons`, a `BosonState`, a canonical state, density matrices as {partition: ρ}, or a list of
            `sfsun.sources`. The default is what the circuit prepares.
        detectors: The modes that an outcome counts. A group of modes is one bin, so [0, (1, 2)] gives two counts.
        threshold: Whether the detectors only click, and so show 0 or 1.
        efficiency: The detectors' efficiency, as one number or one for each output mode. A `Calibration` knows only
            their ratios. With one, give that of the best detector here, or results that need it are refused.
        herald: {mode: count}, which an event must show to be kept.
        postselect: The total that an outcome must have, or a function of the outcome that says whether to keep it.
        dark_counts: The Poisson mean of the dark counts in one shot, as one number or one for each detector.
        pixels: The number of evenly lit click detectors in a multiplexed detector, as one number or one for each.
            None resolves every photon number.
        modes, parameters, nearest: As for `transfer_matrix`.
        uncertainty: Standard errors, which `validate`, `fit` and `certify` allow for; predictions do not use them. It
            maps "matrix", "efficiency", "visibility", "brightness", "g2" or "dark_counts" to one error, or to one for
            each entry. That of the matrix is the root mean square of |ΔT[i, j]|.
        polarization: For a Perceval circuit with polarising parts, a Jones vector or one of Perceval's letters for
            each input. The default is H.

    >>> splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    >>> round(Experiment(splitter, Photons((1, 1), visibility=0.8)).probability((1, 1)), 12)
    0.1
    """

    def __init__(
        self,
        circuit: CircuitLike | PercevalProcessor | Calibration,
        photons: PhotonsLike | None = None,
        *,
        detectors: Sequence[int | Sequence[int]] | None = None,
        threshold: bool | None = None,
        efficiency: ArrayLike = NOT_GIVEN,
        herald: Mapping[int, int] | None = None,
        postselect: Postselection = None,
        dark_counts: ArrayLike | None = None,
        pixels: Pixels = None,
        modes: int | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        nearest: bool = False,
        uncertainty: Mapping[str, ArrayLike] | None = None,
        polarization: Polarisations | None = None,
    ) -> None:
        options_for = functools.partial(
            DetectorOptions.checked,
            detectors=detectors,
            threshold=threshold,
            efficiency=efficiency,
            herald=herald,
            postselect=postselect,
            dark_counts=dark_counts,
            pixels=pixels,
        )
        of_circuit: dict[str, Any] = {"modes": modes, "parameters": parameters, "nearest": nearest}
        of_circuit["polarization"] = polarization
        if type(circuit) is not np.ndarray and (calibration := stored_in(circuit)) is not None:
            stated = {} if uncertainty is None else uncertainty
            best = None if efficiency is NOT_GIVEN else efficiency
            blueprint = from_calibration(calibration, photons, options_for, best, stated, **of_circuit)
        else:
            assemble = from_processor if is_processor(circuit) else from_circuit
            blueprint = assemble(cast(CircuitLike, circuit), photons, options_for, **of_circuit)
            blueprint = blueprint if uncertainty is None else blueprint.with_uncertainty(uncertainty)
        self._blueprint, self._setup = blueprint, blueprint.setup

    def _like(self, blueprint: Blueprint) -> Experiment:
        """The experiment of a blueprint that was changed."""
        other = copy.copy(self)
        other._blueprint, other._setup = blueprint, blueprint.setup
        return other

    def __repr__(self) -> str:
        possible = self._setup.light.photon_numbers
        numbers = " or ".join(map(str, possible)) if len(possible) < 3 else f"{possible[0]} to {possible[-1]}"
        numbers = "any number of" if self._setup.light.omitted else numbers
        inputs = self._setup.circuit.shape[1]
        return f"<Experiment: {numbers} photons, {inputs} inputs, {len(self.detectors)} detectors>"

    @property
    def matrix(self) -> Array:
        """The transfer matrix in use, with rounding corrected and without the detectors' efficiency."""
        return self._setup.circuit.copy()

    @property
    def photons(self) -> Photons | BosonState | Sequence[Source | Photons] | None:
        """The input, or a tuple of its sources.

        It is None for density matrices, and for other mixtures such as a Perceval SVDistribution.
        """
        photons = self._blueprint.photons
        return boson_state(photons) if isinstance(photons, BasisState) else photons  # whose terms may be many

    @property
    def detectors(self) -> tuple[Counts, ...]:
        """The output modes that each entry of an outcome counts."""
        return self._setup.detectors.groups[: self._setup.detectors.shown]

    def probability(self, outcome: Outcome) -> float:
        """The probability of one outcome, found without listing the others.

        For pure internal states it is the coefficient of Π x_k^outcome[k] in perm(S ∘ H(x)). Here S is the photons'
        Gram matrix, and H(x)[i, j] = δ_ij + Σ_k (x_k − 1) T[k, i]* T[k, j] counts the photons at the detectors.

        Args:
            outcome: A count for each detector.

        >>> tritter = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)
        >>> round(Experiment(tritter, Photons((1, 1, 1))).probability((1, 1, 1)), 6)
        0.333333
        """
        return self._setup.require_scale().probability(outcome)

    def distribution(self, *, max_photons: int | None = None) -> Distribution:
        """The probability of every outcome.

        Args:
            max_photons: For `sfsun.sources`, whose photon number has no bound, the most photons in a listed outcome.
                The result's `omitted` is the probability of the others.

        Returns:
            A mapping, which also has `outcomes` of shape (outcomes, detectors) and `probabilities` of shape
            (outcomes,).

        >>> Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((1, 1), visibility=0.8)).distribution()
        outcome  probability
        -------  -----------
        (2,0)    0.45
        (0,2)    0.45
        (1,1)    0.1
        """
        return self._setup.require_scale().up_to(max_photons).distribution()

    def sectors(
        self, outcome: Outcome, *, method: str = "auto", depth: int | None = None, max_photons: int | None = None
    ) -> Sectors:
        """What each symmetry sector adds to the probability of one outcome.

        Args:
            outcome: As for `probability`.
            method, depth, max_photons: As for `decompose`.

        Returns:
            {partition: probability}, which sums to `probability(outcome)` unless sectors were left out.

        >>> Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((1, 1), visibility=0.8)).sectors((1, 1))
        sector  probability
        ------  -----------
        (2)     0
        (1,1)   0.1
        """
        setup = self._setup.require_scale().up_to(max_photons)
        return setup.sectors(outcome, arguments.choice("method", method, SECTOR_METHODS), checked_depth(depth))

    def decompose(
        self, *, method: str = "auto", depth: int | None = None, max_photons: int | None = None
    ) -> Decomposition:
        """The distribution, split by symmetry sector.

        The part of sector λ in an outcome is tr(Π D ρ D†), where ρ is the input's density matrix on that irrep, D is
        the circuit's D-matrix, and Π projects onto the states that show the outcome.

        Args:
            method: "permutations" and "dfunctions" are independent methods, and "auto" chooses one for you.
            depth: Keep only the partitions with at most so many boxes below the first row, which reaches many more
                photons. Their values stay what they are, and the result's `left_out` is the rest of the input's weight.
            max_photons: For `sfsun.sources`, the most photons in a listed sector, lost ones included. The result's
                `omitted` is the probability in the other sectors.

        Returns:
            A mapping that is indexed as `[partition][outcome]`.

        >>> found = Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((1, 1), visibility=0.8)).decompose()
        >>> list(found), round(found[2,][0, 2], 12)
        ([(2,), (1, 1)], 0.45)
        """
        setup = self._setup.require_scale().up_to(max_photons)
        return setup.decompose(arguments.choice("method", method, SECTOR_METHODS), checked_depth(depth))

    def probability_function(
        self, outcomes: Sequence[Outcome] | None = None, by_sector: bool = False
    ) -> ProbabilityFunction:
        """The probabilities as a function `f(U, gram=None)` of stacks of circuits and Gram matrices, with gradients.

        Everything else stays as in this experiment: the emitters, the detectors, and which events are kept.
        `sfsun.sources` are refused.

        Args:
            outcomes: Those to compute; by default, those that this experiment lists.
            by_sector: Give the probabilities an axis for the sectors, before that of the outcomes.

        >>> f = Experiment(np.eye(2), Photons((1, 1), visibility=0.8)).probability_function()
        >>> f.outcomes.tolist(), f(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2))
        ([[2, 0], [1, 1], [0, 2]], array([0.45, 0.1 , 0.45]))
        """
        from sfsun.experiments.probability_function import ProbabilityFunction

        self._setup.light.require_bounded("probability_function")
        chosen = None if outcomes is None else scans.checked_outcomes(outcomes, self._setup)
        self._setup.require_scale()
        return ProbabilityFunction(self._blueprint, chosen, arguments.flag("by_sector", by_sector))

    def success_probability(self) -> float:
        """The probability that an event passes `herald` and `postselect`.

        >>> splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
        >>> round(Experiment(splitter, Photons((1, 1), visibility=0.8), herald={0: 1}).success_probability(), 12)
        0.1
        """
        return self._setup.require_scale(is_conditional=False).success

    def success_sectors(self, *, depth: int | None = None, max_photons: int | None = None) -> Sectors:
        """`success_probability` by sector. With nothing selected, these are the sector weights of the input.

        Args:
            depth, max_photons: As for `decompose`.

        >>> splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
        >>> Experiment(splitter, Photons((1, 1), visibility=0.8), herald={0: 2}).success_sectors()
        sector  probability
        ------  -----------
        (2)     0.45
        (1,1)   0
        """
        return self._setup.require_scale(is_conditional=False).up_to(max_photons).success_sectors(checked_depth(depth))

    def output_state(self) -> OutputState:
        """What is left in the unheralded modes, given the heralds; with `detectors`, in those that it names.

        `sfsun.sources` are refused.

        >>> Experiment([[0.6, -0.8], [0.8, 0.6]], Photons((1, 1)), herald={0: 1}).output_state()
        <OutputState of the modes (1,)>
        """
        from sfsun.experiments.output_state import output_state_of

        self._setup.require_scale(is_conditional=False).light.require_bounded("output_state")
        return output_state_of(self._blueprint)

    def mean_counts(self) -> Array:
        """The mean of what each detector shows, with shape (detectors,), over the events that are kept.

        Photon-number-resolving detectors without `herald` or `postselect` take polynomial time, so any number of
        photons will do. So do click and multiplexed detectors on single modes, if the photons have one overlap.

        >>> Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((2, 1)), efficiency=0.5).mean_counts()
        array([0.75, 0.75])
        """
        return moments.mean_counts(self._setup.require_scale())

    def covariance(self) -> Array:
        """⟨n_k n_l⟩ − ⟨n_k⟩⟨n_l⟩, with shape (detectors, detectors), for the counts of `mean_counts`.

        >>> Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((1, 1), visibility=0.8)).covariance()
        array([[ 0.9, -0.9],
               [-0.9,  0.9]])
        """
        return moments.covariance(self._setup.require_scale())

    def sample(
        self, shots: int, seed: Seed = None, *, sector: Sequence[int] | None = None, client: Client | None = None
    ) -> Array:
        """Outcomes drawn from the exact distribution.

        Args:
            shots: How many events to draw.
            seed: An integer or a NumPy generator. A seed gives the same samples on any number of threads or workers.
            sector: A partition, to draw from that sector alone.
            client: A `dask.distributed` client, whose workers then share the shots.

        Returns:
            Integers of shape (shots, detectors).

        >>> Experiment([[0, 1], [1, 0]], Photons((2, 0))).sample(2, seed=1)
        array([[0, 2],
               [0, 2]])
        """
        shots, width = arguments.integer("shots", shots), len(self.detectors)
        Cost.of(0, 1, 8 * shots * width).require(f"Holding {shots:,} samples", "save_samples writes them as it goes.")
        samples, done = np.empty((shots, width), np.int64), 0
        for chunk in self._sample_chunks(shots, seed, sector, client):
            samples[done : done + len(chunk)] = chunk
            done += len(chunk)
        return samples

    def save_samples(
        self,
        path: FilePath,
        shots: int,
        seed: Seed = None,
        *,
        sector: Sequence[int] | None = None,
        client: Client | None = None,
    ) -> None:
        """Write the samples of `sample` to a file as they come. An interrupted file stays valid.

        Args:
            path: A .csv or .npy file.
            shots, seed, sector, client: As for `sample`.

        >>> Experiment([[0, 1], [1, 0]], Photons((2, 0))).save_samples("samples.npy", 3)
        >>> np.load("samples.npy").tolist()
        [[0, 2], [0, 2], [0, 2]]
        """
        output.suffix_of(path, output.STREAM_SUFFIXES)
        chunks = self._sample_chunks(arguments.integer("shots", shots), seed, sector, client)
        output.stream_rows(path, column_names(self.detectors), chunks)

    def _sample_chunks(
        self, shots: int, seed: Seed, sector: Sequence[int] | None, client: Client | None
    ) -> Iterator[Array]:
        """The rows of `sample`, some at a time."""
        chunks = shot_chunks(self._setup.require_scale(), shots, seed, sector, client)
        return track(chunks, "Shots", shots, len) if shots else iter(())

    def scan(
        self,
        values: ArrayLike,
        *,
        photons: Callable[[float], PhotonsLike] | None = None,
        circuit: Callable[[float], CircuitLike | PercevalProcessor] | None = None,
        outcomes: Sequence[Outcome] | None = None,
        by_sector: bool = True,
        depth: int | None = None,
        max_photons: int | None = None,
        client: Client | None = None,
    ) -> Scan:
        """Probabilities along one parameter, such as a delay or a phase.

        The work that belongs to the part that stays fixed is done once.

        Args:
            values: The parameter's values, of shape (points,).
            photons: A function from a value to the light. The default is this experiment's.
            circuit: A function from a value to the circuit. The photons and heralds of a scanned program count, as they
                do in the experiment's own.
            outcomes: Those to compute; by default, all.
            by_sector: Whether to split each probability by sector too.
            depth, max_photons: As for `decompose`.
            client: A `dask.distributed` client, whose workers then share the points.

        Returns:
            A `Scan`, whose `probabilities` have the shape (points, outcomes).

        >>> experiment = Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((1, 1)))
        >>> experiment.scan([0, 1], photons=lambda t: Photons((1, 1), delays=[0, t], bandwidth=1), outcomes=[(1, 1)])
        Outcome (1,1)
        value  probability  (2)  (1,1)
        -----  -----------  ---  -------
        0      0            0    0
        1      0.31606      0    0.31606
        """
        job = scans.Request(self._blueprint, photons, circuit, outcomes, by_sector, depth, max_photons, client)
        return scans.along(values, job)

    def landscape(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        photons: Callable[[float, float], PhotonsLike] | None = None,
        circuit: Callable[[float, float], CircuitLike | PercevalProcessor] | None = None,
        outcomes: Sequence[Outcome] | None = None,
        by_sector: bool = True,
        depth: int | None = None,
        max_photons: int | None = None,
        client: Client | None = None,
    ) -> Landscape:
        """A `scan` over two parameters.

        Args:
            x, y: The values of the two parameters. Every pair (a, b) of them is computed.
            photons, circuit: Functions of (a, b), otherwise as for `scan`.
            outcomes, by_sector, depth, max_photons, client: As for `scan`.

        Returns:
            A `Landscape`, whose `probabilities` have the shape (len(x), len(y), outcomes).

        >>> def delayed(first, last):
        ...     return Photons((1, 1, 1), delays=[first, 0, last], bandwidth=1)
        >>> experiment = Experiment(np.fft.fft(np.eye(3)) / np.sqrt(3), delayed(0, 0))
        >>> found = experiment.landscape([0, 9], [-9, 0, 9], photons=delayed, outcomes=[(1, 1, 1)])
        >>> found.probabilities[:, :, 0].round(3)
        array([[0.111, 0.333, 0.111],
               [0.222, 0.111, 0.111]])
        """
        job = scans.Request(self._blueprint, photons, circuit, outcomes, by_sector, depth, max_photons, client)
        return scans.over(x, y, job)
