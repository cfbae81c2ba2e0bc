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
    """Photons through a circuit, which may be lossy or rectangular, onto detectors.

    `circuit` is whatever `transfer_matrix` takes, with its `modes`, `parameters` and `nearest`. `photons` is a
    `Photons`, a `BosonState`, a canonical state or a list of `sfsun.sources`; by default, what the circuit prepares.
    The circuit's own measurements set the defaults of:

    - `detectors`: the modes that an outcome counts, where a group of modes is one bin; [0, (1, 2)] gives two counts.
    - `threshold`: detectors only click, giving 0 or 1.
    - `efficiency`: of the detectors, one number or one for each output mode.
    - `herald`: {mode: count} that an event must show.
    - `postselect`: the total that an outcome must have, or a function of the outcome that says whether to keep it.
    - `dark_counts`: the Poisson mean of a detector's dark counts in one shot.
    - `pixels`: a multiplexed detector is so many click detectors, lit evenly. None resolves every photon number.

    The last two take one value, or one for each detector. `herald` and `postselect` go by what the detectors show, and
    with them probabilities are conditional on the event being kept.

    `circuit` may also be a Perceval Processor or Experiment. Its input, noise, heralds, post-selection, filter and
    detectors then count, and the outcomes are Perceval's. Keywords go by its modes with the heralded ones among them.

    `uncertainty` gives standard errors, which `validate`, `fit` and `certify` allow for; predictions do not use them.
    It maps "matrix", "efficiency", "visibility", "brightness", "g2" or "dark_counts" to one error, or to one for each
    entry. That of the matrix is the root mean square of |ΔU[i, j]|.

    `circuit` may also be a `Calibration` or its file, which brings the ratios of the efficiencies and its own errors.
    `efficiency` is then that of the best detector, and a result that depends on it is refused without it.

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

        None for a mixture that neither class can hold, such as a Perceval SVDistribution.
        """
        photons = self._blueprint.photons
        return boson_state(photons) if isinstance(photons, BasisState) else photons  # whose terms may be many

    @property
    def detectors(self) -> tuple[Counts, ...]:
        """The output modes that each entry of an outcome counts."""
        return self._setup.detectors.groups[: self._setup.detectors.shown]

    def probability(self, outcome: Outcome) -> float:
        """The probability of one `outcome`, a count for each detector. The other outcomes are not listed.

        For pure internal states it is the coefficient of Π x_k^outcome[k] in perm(S ∘ H(x)), where H(x) counts photons.

        >>> tritter = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)
        >>> round(Experiment(tritter, Photons((1, 1, 1))).probability((1, 1, 1)), 6)
        0.333333
        """
        return self._setup.require_scale().probability(outcome)

    def distribution(self, *, max_photons: int | None = None) -> Distribution:
        """Every outcome's probability: a mapping, with arrays of shape (outcomes, detectors) and (outcomes,).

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
        """{partition: probability}, summing to `probability(outcome)`. `method` and `depth` are as for `decompose`.

        >>> Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((1, 1), visibility=0.8)).sectors((1, 1))
        sector  probability
        ------  -----------
        (2)     0
        (1,1)   0.1
        """
        return (
            self._setup.require_scale()
            .up_to(max_photons)
            .sectors(outcome, arguments.choice("method", method, SECTOR_METHODS), checked_depth(depth))
        )

    def decompose(
        self, *, method: str = "auto", depth: int | None = None, max_photons: int | None = None
    ) -> Decomposition:
        """The distribution by sector: `decompose()[partition][outcome]`.

        "permutations" and "dfunctions" are independent methods; "auto" takes the quickest that there is.

        A `depth` keeps only the partitions with at most so many boxes below the first row, which reaches many more
        photons. Their values stay what they are, and the result's `left_out` is the rest of the input's weight.

        >>> found = Experiment(np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), Photons((1, 1), visibility=0.8)).decompose()
        >>> list(found), round(found[2,][0, 2], 12)
        ([(2,), (1, 1)], 0.45)
        """
        return (
            self._setup.require_scale()
            .up_to(max_photons)
            .decompose(arguments.choice("method", method, SECTOR_METHODS), checked_depth(depth))
        )

    def probability_function(
        self, outcomes: Sequence[Outcome] | None = None, by_sector: bool = False
    ) -> ProbabilityFunction:
        """The probabilities as a function `f(U, gram=None)` of stacks of circuits and Gram matrices, with gradients.

        Everything else stays as in this experiment: the emitters, the detectors, and which events are kept.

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
        """The probability that an event passes `herald` and `postselect`."""
        return self._setup.require_scale(is_conditional=False).success

    def success_sectors(self, *, depth: int | None = None, max_photons: int | None = None) -> Sectors:
        """`success_probability` by sector. With nothing selected, these are the sector weights of the input."""
        return self._setup.require_scale(is_conditional=False).up_to(max_photons).success_sectors(checked_depth(depth))

    def output_state(self) -> OutputState:
        """What is left in the unheralded modes, given the heralds; with `detectors`, in those that it names.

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
        """Exact samples, as integers of shape (shots, detectors), of the whole state or of one `sector`.

        A `seed` (an integer or a NumPy generator) gives the same samples on any number of threads, or on the workers
        of a `dask.distributed` `client`.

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
        """Write the samples of `sample` to a .csv or .npy file as they come. An interrupted file stays valid."""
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
        """Probabilities as `photons(value)`, `circuit(value)` or both vary, for some `outcomes` or for all.

        The photons and heralds of a scanned program count, as they do in the experiment's own. The work that belongs
        to the part that stays fixed is done once. `depth` is as for `decompose`.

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
        """A `scan` over two parameters: `photons(a, b)`, `circuit(a, b)` or both, for every a in `x` and b in `y`.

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
