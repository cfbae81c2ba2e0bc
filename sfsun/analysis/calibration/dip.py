"""`fit_dip`: the visibility, centre and width of a Hong-Ou-Mandel dip.

    coincidences = rate × duration × (1 − contrast × visibility × exp(−bandwidth² (delay − centre)²))

The contrast is 1 for single photons at a balanced splitter. Any experiment with two emitters has its own, because its
probabilities are linear in their visibility.
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from sfsun.analysis.fitting.fit import checked_durations
from sfsun.analysis.fitting.intervals import Blindness, Intervals
from sfsun.analysis.fitting.of_experiments import notes_on_errors
from sfsun.analysis.fitting.report import Estimate, Fit, FittedRun, row_of
from sfsun.analysis.fitting.study import Study, Verdict, in_words, seeded, verdict_on_counts
from sfsun.analysis.likelihood import NORMAL, POISSON, WORTH, Likelihood, Point, as_count
from sfsun.analysis.model import Model, nuisances
from sfsun.analysis.parameters import (
    VISIBILITY,
    Entry,
    Nuisance,
    Numbers,
    Parameter,
    Quantity,
    Range,
    Rate,
    Space,
    Values,
)
from sfsun.analysis.photon_parameters import Bandwidth
from sfsun.analysis.read import require_experiment
from sfsun.analysis.recording import Recording
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.counts.table import matches
from sfsun.experiments.experiment import Experiment
from sfsun.experiments.photons import Photons
from sfsun.files.columns import Columns, read_columns
from sfsun.files.numbers import is_whole
from sfsun.files.text import FilePath, is_path

_FWHM = 2 * math.sqrt(math.log(2))  # of exp(−x²)
_FEWEST_DELAYS = 4  # one for each parameter
_MOST_COUNTS = 2**53
_LEAST_CONTRAST = 1e-3
_BY_CHANCE = 0.01  # how often noise alone may pass for a dip
_TRIED_CENTRES, _TRIED_WIDTHS = 100, 12
_CONTRASTS_KEPT = 64


@dataclass(frozen=True, repr=False, eq=False)
class DipFit(Fit):
    """The `Fit` of a dip. Its values are "visibility", "centre", "bandwidth", "rate" and "width".

    The centre and the width, which is the full width at half depth, are in the units of the delays. The bandwidth is
    that of `Photons`, in their inverse. The rate is that of coincidences far from the dip, in a unit of duration.

    Attributes:
        delays, coincidences, durations: The data, each of shape (points,).
        contrast: The depth that identical photons would give the dip in this experiment.
    """

    delays: Array
    coincidences: Array
    durations: Array
    contrast: float

    def curve(self, delays: ArrayLike) -> Array:
        """The fitted rate of coincidences.

        Args:
            delays: Where to evaluate it, in the unit of the fitted delays.
        """
        values = {name: np.asarray(value) for name, value in self.values.items()}
        return _rates(arguments.real_array("delays", delays), values, self.contrast)


def fit_dip(
    delays: ArrayLike | FilePath,
    coincidences: ArrayLike | None = None,
    experiment: Experiment | None = None,
    *,
    durations: ArrayLike | None = None,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    confidence: float = 0.95,
    significance: float = 0.01,
) -> DipFit:
    """Fit rate × (1 − visibility × exp(−bandwidth² (delay − centre)²)) to Poisson counts, with intervals.

    Args:
        delays: In any unit, such as the position of a stage. Or a file, with a column of delays and one of counts.
        coincidences: The raw count at each delay, unless it is in the file.
        experiment: Two photons onto two detectors. Its splitter, g2, loss and dark counts make the dip shallower, and
            the visibility is then that of the photons themselves. Without it, it is the depth of the dip as it stands.
        durations: How long each point was counted, where that differs.
        columns: The names of the file's delays, counts and, if it has them, durations.
        decimal: "." or ",", the file's decimal mark.
        confidence, significance: As for `fit`.

    Returns:
        A `DipFit`.

    >>> found = fit_dip([-3, -1, 0, 1, 3], [1000, 669, 100, 669, 1000])
    >>> round(found.values["visibility"], 3), round(found.values["bandwidth"], 2)
    (0.9, 1.0)
    """
    confidence = arguments.real("confidence", confidence, 0.5, 0.999999)
    significance = arguments.real("significance", significance, 0, 1)
    notes: list[str] = []
    if is_path(delays):
        if coincidences is not None:
            raise SfsunError("The file holds the coincidences too. Leave them out, and give experiment= by its name.")
        if decimal is not None:
            arguments.choice("decimal", decimal, (".", ","))
        table = read_columns(cast(FilePath, delays))
        places = _chosen(table, columns, notes)
        delays, coincidences, *timed = (table.numbers(place, decimal) for place in places)
        if timed and durations is not None:
            raise SfsunError("durations were given, and the file has a column of them too. Leave one out.")
        durations = timed[0] if timed else durations
    elif columns is not None or decimal is not None:
        raise SfsunError("columns and decimal are for a file, and the delays were given as numbers. Leave them out.")
    times, counts = _checked(cast(ArrayLike, delays), coincidences)
    lengths = checked_durations(1 if durations is None else durations, len(times))

    study = _DipStudy(times, counts, lengths, experiment, notes)
    found = _with_width(study.report(confidence, significance))
    return DipFit(**vars(found), delays=times, coincidences=counts, durations=lengths.copy(), contrast=study.contrast)


def _rates(delays: Array, values: Values, contrast: float) -> Array:
    in_time = np.exp(-((values["bandwidth"] * (delays - values["centre"])) ** 2))
    return values["rate"] * (1 - contrast * values["visibility"] * in_time)


class _DipStudy(Study):
    def __init__(
        self, delays: Array, counts: Array, durations: Array, experiment: Experiment | None, notes: list[str]
    ) -> None:
        self._counts, self._notes = counts, notes
        self._experiment = _balanced() if experiment is None else require_experiment(experiment)
        errors, contrast = _contrast(self._experiment)
        self.contrast = contrast({each.name: each.start for each in errors})
        if self.contrast < _LEAST_CONTRAST:
            raise SfsunError(
                "Identical photons give no dip in this experiment, or a peak. Check its circuit and detectors, or use "
                'fit with "rate" in vary.'
            )
        if experiment is not None:
            notes += [f"Identical photons would give this experiment a dip of depth {self.contrast:.4g}."]
            notes += notes_on_errors(experiment, ["visibility"])

        centre, bandwidth, rate, depth = _rough_dip(delays, counts, durations)
        visibility = Numbers("visibility", np.array(np.clip(depth / self.contrast, 0.01, 0.99)), VISIBILITY)
        parameters = [visibility, _Centre(centre, 1 / bandwidth, delays), Bandwidth(bandwidth), Rate("rate", rate)]
        space, random = Space([*parameters, *errors]), seeded()

        def expected(values: Values) -> Array:
            of_errors = (as_count(values[each.name]) for each in errors)
            return np.concatenate([durations * _rates(delays, values, contrast(values)), *of_errors])

        central = np.full(sum(len(each.start) for each in errors), WORTH)
        self._flat, self._is_seen = np.append(durations * counts.sum() / durations.sum(), central), True
        first = np.concatenate([space.start[: len(parameters)], *(each.typical(each.start, random) for each in errors)])
        super().__init__(Likelihood(space, np.append(counts, central), expected, is_poisson=True), first, random)

    def _verdict(self, best: Point, rank: int, significance: float) -> Verdict:
        events, gain = int(self._counts.sum()), float(best.likelihood.deviance(self._flat)) - best.deviance
        self._is_seen = gain > 2 * math.log(len(self._counts) / _BY_CHANCE)  # noise can make a dip at any delay
        return verdict_on_counts(
            best,
            np.where(np.arange(len(self._flat)) < len(self._counts), POISSON, NORMAL),
            rank,
            significance,
            subject=f"the {events:,} coincidences at {len(self._counts):,} delays",
            events=events,
            advice="The dip may not be Gaussian, or the rate may have drifted. significance=0 gives intervals anyway.",
        )

    def _ranges(self, blindness: Blindness, profiles: Intervals | None) -> dict[Quantity, Range]:
        ranges = super()._ranges(blindness, profiles)
        return {each: own if self._is_seen or each.label == "rate" else each.limits for each, own in ranges.items()}

    def _fitted(self, values: Values) -> tuple[FittedRun, ...]:
        """One run for the whole scan, whose photons are those at the centre."""
        keywords = {name: float(values[name]) for name in ("visibility", "bandwidth")}
        blueprint = self._experiment._blueprint.changed(delays=[0.0, 0.0], **keywords)
        only = np.ones(1)
        return (FittedRun(self._experiment._like(blueprint), np.array([[1, 1]]), only, only, int(self._counts.sum())),)

    def _notes_on_data(self, has_unsettled: bool) -> Iterator[str]:
        if not self._is_seen:
            yield "No dip stands out from the noise. Count for longer, or scan other delays."
        yield from self._notes


def _balanced() -> Experiment:
    return Experiment(np.array([[1, 1j], [1j, 1]]) / math.sqrt(2), Photons((1, 1)))


class _Centre(Parameter):
    tries = 3

    def __init__(self, start: float, width: float, delays: Array) -> None:
        self._given, self._unit = start, width / 2
        self._range = (np.array([delays.min(), delays.max()]) - start) / self._unit
        super().__init__("centre", np.zeros(1))

    def value(self, x: Array) -> Array:
        return np.array(self._given + x[0] * self._unit)

    def entries(self) -> list[Entry]:
        def coordinate(values: Values) -> float:
            return (float(values["centre"]) - self._given) / self._unit

        quantity = Quantity(
            "centre", coordinate, reach=np.ptp(self._range), stride=2, unit=self._unit, origin=self._given
        )
        return [Entry("centre", lambda values: values["centre"], {(): quantity})]

    def drawn(self, random: np.random.Generator) -> Array:
        return random.uniform(self._range[0], self._range[1], 1)


def _rough_dip(delays: Array, counts: Array, durations: Array) -> tuple[float, float, float, float]:
    """The centre, bandwidth, rate and depth.

    The first two are tried on a grid, and the model is linear in the others.
    """
    distinct, rates, weights = np.unique(delays), counts / durations, durations / durations.sum()
    centres = np.append(np.quantile(distinct, np.linspace(0, 1, _TRIED_CENTRES)), delays[rates.argmin()])
    best, mean = (-math.inf, 0.0, 0.0, 0.0, 0.0), weights @ rates
    for width in np.geomspace(np.median(np.diff(distinct)), np.ptp(distinct) / 2, _TRIED_WIDTHS):
        shapes = np.exp(-((np.subtract.outer(centres, delays) / width) ** 2))
        means = shapes @ weights
        spreads = np.sqrt((shapes - means[:, None]) ** 2 @ weights).clip(1e-9)
        evidence = shapes @ (weights * (mean - rates)) / spreads
        k = int(evidence.argmax())
        drop = max(evidence[k] / spreads[k], 0)
        best = max(best, (evidence[k], centres[k], 1 / width, mean + drop * means[k], drop))
    _, centre, bandwidth, rate, drop = map(float, best)
    return centre, bandwidth, rate, drop / rate


def _contrast(experiment: Experiment) -> tuple[list[Nuisance], Callable[[Values], float]]:
    """The experiment's errors, and for any of their values 1 − P(both detectors fire) / P(the same, at overlap 0)."""
    blueprint, emitters = experiment._blueprint, experiment._setup.light.emitters
    if emitters is None or emitters.photons != 2 or max(emitters.occupations) > 1 or len(experiment.detectors) != 2:
        raise SfsunError(
            f"A dip needs one photon in each of two inputs, and two detectors; got {experiment!r}. Choose the "
            "detectors with detectors=[0, 1] (--detectors)."
        )
    if not emitters.second_is_alone:
        raise SfsunError("fit_dip cannot take g2_distinguishable=False, as such a second photon has no delay. Drop it.")
    both_fire = Recording(clicks=True, heralds=((0, 1), (1, 1)))
    both_fire.applied(experiment._setup).require_scale()
    blueprint = blueprint.changed(overlap=1.0)._with(uncertainty=blueprint.uncertainty.without(["visibility"]))
    [errors], [columns] = nuisances([blueprint])
    model = Model(blueprint, errors, columns=columns)

    @functools.lru_cache(_CONTRASTS_KEPT)
    def at(*numbers: tuple[float, ...]) -> float:
        keywords = model.keywords({each.name: np.array(own) for each, own in zip(errors, numbers)})
        setups = (model.setup({**keywords, "overlap": np.array(overlap)}) for overlap in (1.0, 0.0))
        identical, distinguishable = (float(both_fire.listed(setup)[1].sum()) for setup in setups)
        return min(1 - identical / distinguishable, 1.0) if distinguishable else 0.0

    return errors, lambda values: at(*(tuple(values[each.name]) for each in errors))


def _with_width(found: Fit) -> Fit:
    def width(bandwidth: float) -> float:
        return _FWHM / bandwidth if bandwidth else math.inf

    [own] = [estimate for estimate in found._estimates if estimate.quantity == "bandwidth"]
    estimate = Estimate("width", width(own.value), width(own.high), width(own.low), own.determined)
    return replace(
        found,
        values={**found.values, "width": width(float(found.values["bandwidth"]))},
        intervals={**found.intervals, "width": (estimate.low, estimate.high)},
        rows=(*found.rows, row_of(estimate)),
        _estimates=(*found._estimates, estimate),
    )


# The data.

_MEANINGS = {
    "delays": re.compile(r"delay|pos|stage|tau|τ|offset|displ", re.IGNORECASE),
    "counts": re.compile(r"coinc|^cc\b|^counts?\s*($|[(\[/])", re.IGNORECASE),
    "durations": re.compile(r"duration|dwell|(integ|expos|acq).*time", re.IGNORECASE),
}
_NO_RAW_COUNT = re.compile(r"rate|hz|cps|/ ?m?s\b|per s|net\b|norm|correct|accid", re.IGNORECASE)


def _chosen(table: Columns, columns: Sequence[str] | None, notes: list[str]) -> list[int]:
    """The places of the delays, the counts and any durations."""
    names, width, source = table.names, len(table.rows[0][1]), table.source.source
    labels = names or [str(k) for k in range(width)]
    if columns is not None:
        asked = arguments.sequence("columns", columns, "names")
        found = [matches(str(name), labels) for name in asked]
        if (
            len(found) not in (2, 3)
            or any(len(each) != 1 for each in found)
            or len(set(map(tuple, found))) < len(found)
        ):
            raise SfsunError(
                f"columns must name the delays, the counts and perhaps the durations, among {show(labels)}; got "
                f"{show(columns)}."
            )
        return [place for [place] in found]
    found = [[k for k, name in enumerate(names) if meaning.search(name)] for meaning in _MEANINGS.values()]
    if width == 2 and found[0] != [1] and found[1] != [0] and not found[2]:
        found = [[0], [1], []]
    places = [place for each in found for place in each]
    if (len(found[0]), len(found[1])) != (1, 1) or len(found[2]) > 1 or len(set(places)) < len(places):
        raise SfsunError(
            f"{source} has the columns {show(labels)}. Name the delays, the counts and any durations with columns= "
            "(--columns)."
        )
    title = " ".join(row[places[1]] for row in (names, table.units) if row)
    if _NO_RAW_COUNT.search(title):
        raise SfsunError(
            f"{source}: the column {show(title)} seems to hold no raw counts, so its noise is unknown. Give "
            "the raw counts. If these are such, name them with columns= (--columns)."
        )
    if width > 2:
        notes.append(
            f"The file gave {in_words([f'{show(labels[k])} as the {what}' for k, what in zip(places, _MEANINGS)])}."
        )
    return places


def _checked(delays: ArrayLike, coincidences: ArrayLike | None) -> tuple[Array, Array]:
    if coincidences is None:
        raise SfsunError("fit_dip needs the coincidences at each delay, or a file that holds both.")
    times, counts = arguments.real_array("delays", delays), arguments.real_array("coincidences", coincidences)
    if times.ndim != 1 or counts.shape != times.shape:
        raise SfsunError(
            f"delays and coincidences must be rows of one length, got the shapes {times.shape} and {counts.shape}."
        )
    if len(np.unique(times)) < _FEWEST_DELAYS:
        raise SfsunError(
            f"A dip has {_FEWEST_DELAYS} parameters, so it needs as many different delays; got {show(times)}."
        )
    if len(wrong := counts[~is_whole(counts) | (counts < 0) | (counts > _MOST_COUNTS)]):
        raise SfsunError(
            f"coincidences must be raw counts, whose noise is known; got {wrong[0]:g}. Multiply rates by the duration, "
            "and put accidentals into the experiment with dark_counts= or g2=."
        )
    if not counts.any():
        raise SfsunError("coincidences are all 0. Check that they are the right column.")
    return times, counts
