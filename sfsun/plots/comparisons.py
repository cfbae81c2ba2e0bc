"""A model beside data: verdicts and fits."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array
from sfsun.plots.frame import COLOURS, MAX_BARS, axes_of, finished, name_outcomes, require
from sfsun.results.digits import show_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TAIL = 0.005  # of the scores, at each end, that a histogram does not stretch to
_MAX_LINES = 16  # of text beside a figure
_TEXT_INCHES = 2.0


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
    def ok(self) -> bool: ...
    @property
    def diagnosis(self) -> str: ...
    @property
    def slips(self) -> tuple[str, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def p_value(self) -> float | None: ...
    @property
    def rules_out(self) -> tuple[str, ...]: ...
    @property
    def scores(self) -> Mapping[str, Array] | None: ...


class _Fit(Protocol):
    """What is drawn of a `Fit`."""

    @property
    def diagnosis(self) -> str: ...
    @property
    def p_value(self) -> float | None: ...
    @property
    def confidence(self) -> float: ...
    @property
    def rows(self) -> Sequence[tuple[str, str, str]]: ...
    @property
    def runs(self) -> Sequence[_Compared]: ...


def validation(report: _Report, *, count: int = 20, ax: "Axes | None" = None) -> "Figure":
    """A `Validation`'s model against its results, on the `count` outcomes that are largest in either.

    Where the outcomes are too many to list, it is a histogram of the events' scores, in `count` bars.
    """
    require(hasattr(report, "observed"), "report", report, "a Validation, from validate()")
    if report.scores is not None:
        return _score_histogram(report.scores, _verdict(report), arguments.integer("count", count, 1, MAX_BARS), ax)
    noun = "binned outcome" if any("binned" in note for note in report.notes) else "outcome"
    ax = _model_against_data(report, count, ax, noun)
    ax.set_title(_verdict(report))
    return finished(ax, None)


def fit_result(result: _Fit, *, run: int = 0, count: int = 20, ax: "Axes | None" = None) -> "Figure":
    """A `Fit`'s model against the data of one `run`, on the `count` largest outcomes, with the values beside them."""
    require(hasattr(result, "runs"), "result", result, "a Fit, from fit()")
    run, is_new = arguments.integer("run", run, 0, len(result.runs) - 1), ax is None
    noun = "outcome" if len(result.runs) == 1 else f"outcome of run {run}"
    ax = _model_against_data(result.runs[run], count, ax, noun)
    verdict = result.diagnosis.partition(":")[0].lower()
    ax.set_title(f"fit: {verdict}" if result.p_value is None else f"fit: {verdict} ({show_p(result.p_value)})")
    lines = [
        f"{name} = {value}  ({interval})" if value else f"{name}: {interval}" for name, value, interval in result.rows
    ]
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES - 1 :] = [f"and {len(lines) - _MAX_LINES + 1} more"]
    text = "\n".join([f"value ({100 * result.confidence:g}% interval)", *lines])
    ax.text(1.03, 0.76, text, transform=ax.transAxes, va="top", fontsize="small", parse_math=False)
    figure = finished(ax, None)
    if is_new:
        figure.set_figwidth(figure.get_figwidth() + _TEXT_INCHES)
    return figure


def _model_against_data(report: _Compared, count: int, ax: "Axes | None", noun: str) -> "Axes":
    count = arguments.integer("count", count, 1, MAX_BARS)
    largest = np.argsort(-np.maximum(report.expected, report.observed), kind="stable")[:count]
    places = largest[np.argsort(-report.expected[largest], kind="stable")]
    observed = report.observed[places]
    errors, name = None, "results"
    if report.shots:
        errors, name = np.sqrt(observed * (1 - observed) / report.shots), "data ± 1 s.d."  # of a binomial count
    ax = axes_of(ax, len(places))
    ax.bar(range(len(places)), report.expected[places], color=COLOURS[4], label="model")
    ax.errorbar(range(len(places)), observed, errors, fmt="o", color="black", markersize=4, capsize=2, label=name)
    name_outcomes(ax, report.outcomes[places].tolist(), len(report.outcomes), "largest", noun)
    return ax


def _score_histogram(scores: Mapping[str, Array], title: str, bars: int, ax: "Axes | None") -> "Figure":
    """The outermost bars take in the tails. The legend has the means, which are what the test compares."""
    low, high = np.quantile(np.concatenate(list(scores.values())), [_TAIL, 1 - _TAIL])
    edges = np.histogram_bin_edges([low, high], bars)
    shares = {name: np.histogram(each.clip(low, high), edges)[0] / len(each) for name, each in scores.items()}
    means = {name: f"{each.mean():.2f} ± {each.std() / len(each) ** 0.5:.2f}" for name, each in scores.items()}
    ax = axes_of(ax)
    ax.stairs(shares["model"], edges, fill=True, color=COLOURS[4], label=f"model: mean {means['model']}")
    if "distinguishable" in scores:
        name = f"classical particles: {means['distinguishable']}"
        ax.stairs(shares["distinguishable"], edges, color=COLOURS[1], linewidth=2, label=name)
    observed, middles = shares["results"], (edges[:-1] + edges[1:]) / 2
    errors, name = np.sqrt(observed * (1 - observed) / len(scores["results"])), f"data: {means['results']}"
    ax.errorbar(middles, observed, errors, fmt="o", color="black", markersize=4, capsize=2, label=name)
    ax.set(title=title, xlabel="how much interference favours an event", ylabel="share of the events")
    return finished(ax, None)


def _verdict(report: _Report) -> str:
    title = "ok" if report.ok else report.diagnosis.partition(":")[0].lower()
    if report.slips:
        title += f": {', '.join(report.slips)}"
    if report.p_value is not None:
        title += f" ({show_p(report.p_value)})"
    if report.ok and report.shots:
        title += f"\nrules out: {', '.join(report.rules_out) or 'nothing'}"
        if "distinguishable" not in report.rules_out:
            title += "; shows no interference"
    return title
