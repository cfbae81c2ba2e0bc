"""A model beside data: verdicts, fits and certificates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.plots.frame import (
    COLOURS,
    MAX_BARS,
    add_caption,
    add_legend,
    axes_of,
    finished,
    name_outcomes,
    require,
    sector_name,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sfsun.experiments.experiment import Experiment

_TAIL = 0.005  # of the scores, at each end, that a histogram does not stretch to
DATA_STYLE: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 4, "capsize": 2, "clip_on": False}
_MAX_LINES = 16  # of text beside a figure
_MAX_SENTENCES = 3  # of a diagnosis above it
_TEXT_BARS = 6  # the text beside a fit is wider than a legend by about so many bars


class _Compared(Protocol):
    """A model beside data."""

    @property
    def outcomes(self) -> Array: ...
    @property
    def expected(self) -> Array: ...
    @property
    def observed(self) -> Array: ...
    @property
    def shots(self) -> int | None: ...


class _Report(_Compared, Protocol):
    """What is drawn of a `Validation`."""

    @property
    def detectors(self) -> Sequence[Counts]: ...
    @property
    def diagnosis(self) -> str: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def scores(self) -> Mapping[str, Array] | None: ...


class _Run(_Compared, Protocol):
    @property
    def experiment(self) -> Experiment: ...


class FitLike(Protocol):
    """What is drawn of a `Fit`."""

    @property
    def diagnosis(self) -> str: ...
    @property
    def confidence(self) -> float: ...
    @property
    def rows(self) -> Sequence[tuple[str, str, str]]: ...
    @property
    def runs(self) -> Sequence[_Run]: ...


def validation(report: _Report, *, count: int = 20, ax: Axes | None = None) -> Figure:
    """A model against its results, on the outcomes that are largest in either.

    Where the outcomes are too many to list, it is a histogram of the events' scores.

    Args:
        report: What `validate` gave.
        count: How many outcomes to draw, or how many bars the histogram has.
        ax: As for `distribution`.

    >>> import sfsun
    >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
    >>> counts = {(2, 0): 415, (1, 1): 170, (0, 2): 415}
    >>> sfsun.plots.validation(sfsun.validate(lab, counts)).savefig("verdict.png")
    """
    require(hasattr(report, "scores"), "report", report, "a Validation, from validate()")
    if report.scores is not None:
        return _score_histogram(report.scores, _verdict(report), arguments.integer("count", count, 1, MAX_BARS), ax)
    ax = _model_against_data(report, report.detectors, count, ax, "outcome")
    add_caption(ax, _verdict(report))
    return finished(ax)


def fit_result(result: FitLike, *, run: int = 0, count: int = 20, ax: Axes | None = None) -> Figure:
    """A fitted model against the data, on the largest outcomes, with the fitted values beside them.

    Args:
        result: What `fit` gave.
        run: The number of the run to draw, from 0.
        count, ax: As for `distribution`.

    >>> import sfsun
    >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
    >>> counts = {(2, 0): 415, (1, 1): 170, (0, 2): 415}
    >>> sfsun.plots.fit_result(sfsun.fit(lab, counts, vary="visibility")).savefig("fit.png")
    """
    require(hasattr(result, "runs"), "result", result, "a Fit, from fit()")
    require(not hasattr(result, "curve"), "result", result, "a Fit, from fit(); plots.dip draws that of a dip")
    run = arguments.integer("run", run, 0, len(result.runs) - 1)
    if ax is None:
        ax = axes_of(None, bars=arguments.integer("count", count, 1, MAX_BARS) + _TEXT_BARS)
    noun = "outcome" if len(result.runs) == 1 else f"outcome of run {run}"
    ax = _model_against_data(result.runs[run], result.runs[run].experiment.detectors, count, ax, noun)
    add_caption(ax, result.diagnosis.splitlines()[:1])
    add_values(ax, result)
    return finished(ax)


def add_values(ax: Axes, result: FitLike) -> None:
    """To the right of the axes, under the legend."""
    lines = [
        f"{name} = {value}  ({interval})" if value else f"{name}: {interval}" for name, value, interval in result.rows
    ]
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES - 1 :] = [f"and {len(lines) - _MAX_LINES + 1} more"]
    text = "\n".join([f"value ({100 * result.confidence:g}% interval)", *lines])
    ax.text(1.03, 0.76, text, transform=ax.transAxes, va="top", fontsize="small", parse_math=False)


def _model_against_data(report: _Compared, detectors: Sequence[Counts], count: int, ax: Axes | None, noun: str) -> Axes:
    count = arguments.integer("count", count, 1, MAX_BARS)
    largest = np.argsort(-np.maximum(report.expected, report.observed), kind="stable")[:count]
    places = largest[np.argsort(-report.expected[largest], kind="stable")]
    observed = report.observed[places]
    errors, name = None, "results"
    if report.shots:
        errors, name = np.sqrt(observed * (1 - observed) / report.shots), "data ± 1 s.d."  # of a binomial count
    ax = axes_of(ax, len(places))
    ax.bar(range(len(places)), report.expected[places], color=COLOURS[4], label="model")
    ax.errorbar(range(len(places)), observed, errors, label=name, **DATA_STYLE)
    name_outcomes(ax, report.outcomes[places].tolist(), detectors, len(report.outcomes), "largest", noun)
    ax.set_ylabel("probability")
    add_legend(ax)
    return ax


def _score_histogram(scores: Mapping[str, Array], verdict: list[str], bars: int, ax: Axes | None) -> Figure:
    """The outermost bars take in the tails. The legend has the means, which are what the test compares."""
    low, high = np.quantile(np.concatenate(list(scores.values())), [_TAIL, 1 - _TAIL])
    edges = np.histogram_bin_edges([low, high], bars)
    shares = {name: np.histogram(each.clip(low, high), edges)[0] / len(each) for name, each in scores.items()}
    means = {name: f"{each.mean():.2f} ± {each.std() / len(each) ** 0.5:.2f}" for name, each in scores.items()}
    ax = axes_of(ax)
    ax.stairs(shares["model"], edges, fill=True, color=COLOURS[4], label=f"model: mean {means['model']}")
    if "distinguishable" in scores:
        name = f"classical particles: mean {means['distinguishable']}"
        ax.stairs(shares["distinguishable"], edges, color=COLOURS[1], linewidth=2, label=name)
    observed, middles = shares["results"], (edges[:-1] + edges[1:]) / 2
    errors, name = np.sqrt(observed * (1 - observed) / len(scores["results"])), f"data: mean {means['results']}"
    ax.errorbar(middles, observed, errors, label=name, **DATA_STYLE)
    ax.set(xlabel="score: how much interference favours an event", ylabel="share of the events")
    add_caption(ax, verdict)
    add_legend(ax)
    return finished(ax)


def _verdict(report: _Report) -> list[str]:
    """The first sentences of the diagnosis: the verdict, and then its causes or the alternatives that it rules out."""
    sentences = [line for line in report.diagnosis.splitlines() if line not in report.notes]
    more = ["The printed report says more."] if len(sentences) > _MAX_SENTENCES else []
    return [*sentences[:_MAX_SENTENCES], *more]


# Certified intervals on the sector weights.

_INTERVAL_ROOM = 0.3  # of the axis, for the numbers beside an interval


class _Claim(Protocol):
    """What is drawn of a `Certificate`."""

    @property
    def ok(self) -> bool: ...
    @property
    def weights(self) -> Mapping[Counts, float]: ...
    @property
    def intervals(self) -> Mapping[Counts, tuple[float, float]]: ...
    @property
    def undetermined(self) -> tuple[Counts, ...]: ...
    @property
    def confidence(self) -> float | None: ...
    @property
    def shots(self) -> int | None: ...


def certificate(claim: _Claim, *, ax: Axes | None = None) -> Figure:
    """The interval for each sector's weight, with the weight in the state that fits best.

    Args:
        claim: What `certify` gave.
        ax: As for `distribution`.

    >>> import sfsun
    >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
    >>> counts = {(2, 0): 415, (1, 1): 170, (0, 2): 415}
    >>> sfsun.plots.certificate(sfsun.certify(lab, counts)).savefig("weights.png")
    """
    require(hasattr(claim, "assumptions"), "claim", claim, "a Certificate, from certify()")
    ax = axes_of(ax, inches=8.5)
    ax.set(xlabel="weight", ylabel="symmetry sector", xlim=(-0.02, 1.02))
    if not claim.ok:
        ax.set(title="The claim is withheld: no internal state fits the results.", yticks=[])
        return finished(ax)

    sectors = list(claim.weights)
    lows, highs = np.array([claim.intervals[parts] for parts in sectors]).T
    name = "interval" if claim.confidence is None else f"{100 * claim.confidence:.10g}% interval"
    ax.barh(range(len(sectors)), highs - lows, 0.5, lows, color=COLOURS[4], edgecolor=COLOURS[0], label=name)
    for is_fixed, fill, name in ((True, "black", "best fit"), (False, "white", "one of many fits")):
        if rows := [k for k, parts in enumerate(sectors) if (parts not in claim.undetermined) == is_fixed]:
            weights = [claim.weights[sectors[k]] for k in rows]
            ax.plot(weights, rows, "o", color="black", markerfacecolor=fill, markersize=4, label=name)
    for row, (low, high) in enumerate(zip(lows, highs)):
        _name_interval(ax, row, low, high)
    ax.set_yticks(range(len(sectors)), list(map(sector_name, sectors)))
    ax.set_ylim(len(sectors) - 0.5, -0.5)
    source = "probabilities" if claim.shots is None else f"{claim.shots:,} events"
    ax.set_title(f"Sector weights, certified from {source}")
    add_legend(ax)
    return finished(ax)


def _name_interval(ax: Axes, row: int, low: float, high: float) -> None:
    """Its ends, rounded outwards, on the side with more room. A wide one can be read from the axis."""
    text = f"  {np.floor(1000 * low) / 1000:.3f} to {np.ceil(1000 * high) / 1000:.3f}  "
    if max(low, 1 - high) > _INTERVAL_ROOM:
        place, side = (low, "right") if low > 1 - high else (high, "left")
        ax.text(place, row, text, ha=side, va="center", fontsize=9)
