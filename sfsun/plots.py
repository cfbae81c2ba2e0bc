"""Figures. Each function draws on `ax`, or on a new figure, and returns the figure."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.errors import SfsunError
from sfsun.irreps.irrep import Irrep, as_irrep
from sfsun.limits import Cost
from sfsun.results.decomposition import Decomposition, summed
from sfsun.results.digits import show_p
from sfsun.results.scan import Scan, left_out_note, summed_scan
from sfsun.results.sectors import Truncation
from sfsun.tables import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["certificate", "decomposition", "fit_result", "scan", "validation", "weight_diagram"]

# Okabe and Ito's palette, which colour-blind readers can tell apart; grey collects the remaining sectors.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
_GREY = "#999999"
_EMPTY = 1e-13  # of the largest sector
_TAIL = 0.005  # of the scores, at each end, that a histogram does not stretch to
_MAX_BARS = 200
_MAX_LINES = 16  # of text beside a figure
_TEXT_INCHES = 2.0
_LONG_OUTCOME = 10  # detectors; a longer outcome is named by those that fired
_AXIS_CHARACTERS = 55  # that fit side by side under a figure
_FULL_SIZE_WIDTH = 7  # weights that fit side by side at full size
_INTERVAL_ROOM = 0.3  # of the axis, for the numbers beside an interval
_WEIGHTS_PER_SECOND = 100  # Matplotlib lays out each label on its own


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


def decomposition(result: Decomposition, *, count: int = 20, ax: "Axes | None" = None) -> "Figure":
    """The `count` likeliest outcomes as bars, stacked by sector."""
    _require(isinstance(result, Decomposition), "result", result, "a Decomposition, from decompose()")
    total = summed(result)
    outcomes = total.likeliest(arguments.integer("count", count, 1, _MAX_BARS))
    sectors = {parts: np.array([part[outcome] for outcome in outcomes]) for parts, part in result.items()}
    ax = _axes(ax, len(outcomes))
    bottom = np.zeros(len(outcomes))
    for name, colour, heights in _layers(sectors):
        ax.bar(range(len(outcomes)), heights, bottom=bottom, color=colour, label=name, edgecolor="white", linewidth=0.5)
        bottom += heights
    ax.set_ylim(0, 1.05 * bottom.max() or 1)
    _name_outcomes(ax, outcomes, len(total), "likeliest")
    if result.depth is not None:
        _say_what_is_left_out(ax, Truncation(result.depth, result.left_out).note())
    return _finished(ax, "sector")


def scan(
    result: Scan, outcome: Sequence[int] | None = None, *, xlabel: str = "value", ax: "Axes | None" = None
) -> "Figure":
    """One outcome along a scan, filled by sector. `outcome` may be left out if the scan has only one."""
    _require(isinstance(result, Scan), "result", result, "a Scan, from scan()")
    listed = list(map(tuple, result.outcomes.tolist()))
    chosen = None if outcome is None else arguments.integers("outcome", outcome)
    if chosen is None and len(listed) == 1:
        chosen = listed[0]
    if chosen is None or chosen not in listed:
        raise SfsunError(f"outcome must be one of the scan's, {show(listed)}; got {chosen}.")
    column, order = listed.index(chosen), np.argsort(result.values)
    values = result.values[order]
    sectors = {parts: table[order, column] for parts, table in result.sectors.items()}
    ax = _axes(ax)
    bottom = np.zeros(len(values))
    for name, colour, heights in _layers(sectors):
        top = bottom + heights
        ax.fill_between(values, bottom, top, facecolor=colour, label=name, edgecolor="white", linewidth=0.5)
        bottom = top
    name = "total" if result.depth is None else "leading"
    ax.plot(values, summed_scan(result)[order, column], color="black", label=name)
    if result.depth is not None:
        _say_what_is_left_out(ax, left_out_note(result))
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(f"probability of {label(chosen)}")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    return _finished(ax, "sector")


def validation(report: _Report, *, count: int = 20, ax: "Axes | None" = None) -> "Figure":
    """A `Validation`'s model against its results, on the `count` outcomes that are largest in either.

    Where the outcomes are too many to list, it is a histogram of the events' scores, in `count` bars.
    """
    _require(hasattr(report, "observed"), "report", report, "a Validation, from validate()")
    if report.scores is not None:
        return _score_histogram(report.scores, _verdict(report), arguments.integer("count", count, 1, _MAX_BARS), ax)
    noun = "binned outcome" if any("binned" in note for note in report.notes) else "outcome"
    ax = _model_against_data(report, count, ax, noun)
    ax.set_title(_verdict(report))
    return _finished(ax, None)


def fit_result(result: _Fit, *, run: int = 0, count: int = 20, ax: "Axes | None" = None) -> "Figure":
    """A `Fit`'s model against the data of one `run`, on the `count` largest outcomes, with the values beside them."""
    _require(hasattr(result, "runs"), "result", result, "a Fit, from fit()")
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
    figure = _finished(ax, None)
    if is_new:
        figure.set_figwidth(figure.get_figwidth() + _TEXT_INCHES)
    return figure


def certificate(claim: _Claim, *, ax: "Axes | None" = None) -> "Figure":
    """A `Certificate`'s interval for each sector, with the weight of the state that fits best."""
    _require(hasattr(claim, "undetermined"), "claim", claim, "a Certificate, from certify()")
    ax = _axes(ax)
    ax.set(xlabel="weight", ylabel="sector", xlim=(-0.02, 1.02))
    if not claim.ok:
        ax.set(title="withheld: no internal state fits the results", yticks=[])
        return cast("Figure", ax.figure)

    sectors = list(claim.weights)
    lows, highs = np.array([claim.intervals[parts] for parts in sectors]).T
    name = "interval" if claim.confidence is None else f"{100 * claim.confidence:.10g}% interval"
    ax.barh(range(len(sectors)), highs - lows, 0.5, lows, color=_COLOURS[4], edgecolor=_COLOURS[0], label=name)
    for is_fixed, fill, name in ((True, "black", "best fit"), (False, "white", "one of many fits")):
        if rows := [k for k, parts in enumerate(sectors) if (parts not in claim.undetermined) == is_fixed]:
            weights = [claim.weights[sectors[k]] for k in rows]
            ax.plot(weights, rows, "o", color="black", markerfacecolor=fill, markersize=4, label=name)
    for row, (low, high) in enumerate(zip(lows, highs)):
        _name_interval(ax, row, low, high)
    ax.set_yticks(range(len(sectors)), list(map(label, sectors)))
    ax.set_ylim(len(sectors) - 0.5, -0.5)
    ax.set_title("certified from " + ("probabilities" if claim.shots is None else f"{claim.shots:,} events"))
    return _finished(ax, None)


def _name_interval(ax: "Axes", row: int, low: float, high: float) -> None:
    """Its ends, rounded outwards, on the side with more room. A wide one can be read from the axis."""
    text = f"  {np.floor(1000 * low) / 1000:.3f} to {np.ceil(1000 * high) / 1000:.3f}  "
    if max(low, 1 - high) > _INTERVAL_ROOM:
        place, side = (low, "right") if low > 1 - high else (high, "left")
        ax.text(place, row, text, ha=side, va="center", fontsize=9)


def weight_diagram(irrep: Irrep, *, ax: "Axes | None" = None) -> "Figure":
    """The paper's irrep graph, for SU(2) or SU(3): each weight with its multiplicity, and the edges of the C(i, j)."""
    if as_irrep(irrep).n not in (2, 3):
        raise SfsunError(
            f"irrep must be of SU(2) or SU(3), whose weights fit a plane; got {irrep}. See irrep.weights()."
        )
    width = irrep.partition[0] - irrep.partition[-1] + 1  # the most weights on one line
    cost = Cost.of(steps=width ** (irrep.n - 1), per_second=_WEIGHTS_PER_SECOND, memory=0)
    cost.require(f"Drawing {irrep}", "Choose a smaller one.")
    weights = irrep.weights()
    ax = _axes(ax)
    _draw_edges(ax, weights, irrep.n)
    _draw_weights(ax, weights, irrep.states[0].weight, size=min(1.0, _FULL_SIZE_WIDTH / width))
    ax.set_xlabel("weight[0]")
    ax.set_title(f"SU({irrep.n}) irrep K = {label(irrep.dynkin)}: multiplicities, dimension {irrep.dim}")
    if irrep.n == 3:
        ax.set(ylabel="(weight[0] + 2 weight[1]) / √3", aspect="equal")
    else:
        ax.set_yticks([])
    ax.margins(0.1)
    return _finished(ax, None)


def _model_against_data(report: _Compared, count: int, ax: "Axes | None", noun: str) -> "Axes":
    count = arguments.integer("count", count, 1, _MAX_BARS)
    largest = np.argsort(-np.maximum(report.expected, report.observed), kind="stable")[:count]
    places = largest[np.argsort(-report.expected[largest], kind="stable")]
    observed = report.observed[places]
    errors, name = None, "results"
    if report.shots:
        errors, name = np.sqrt(observed * (1 - observed) / report.shots), "data ± 1 s.d."  # of a binomial count
    ax = _axes(ax, len(places))
    ax.bar(range(len(places)), report.expected[places], color=_COLOURS[4], label="model")
    ax.errorbar(range(len(places)), observed, errors, fmt="o", color="black", markersize=4, capsize=2, label=name)
    _name_outcomes(ax, report.outcomes[places].tolist(), len(report.outcomes), "largest", noun)
    return ax


def _point(weight: Counts) -> tuple[float, float]:
    """In the plane where the simple roots have equal lengths and meet at 120°."""
    if len(weight) == 1:
        return weight[0], 0.0
    return weight[0], (weight[0] + 2 * weight[1]) / 3**0.5


def _draw_edges(ax: "Axes", weights: Mapping[Counts, int], n: int) -> None:
    from matplotlib.collections import LineCollection

    unit = np.eye(n, dtype=int)
    for (i, j), colour, style in zip(itertools.combinations(range(n), 2), _COLOURS, ("-", "--", ":")):
        root = -np.diff(unit[i] - unit[j])  # what C(i, j) adds to a weight
        raised = {weight: tuple((weight + root).tolist()) for weight in weights}
        edges = [(_point(low), _point(high)) for low, high in raised.items() if high in weights]
        ax.add_collection(LineCollection(edges, colors=colour, linestyles=style, label=f"C({i}, {j})", zorder=1))


def _draw_weights(ax: "Axes", weights: Mapping[Counts, int], highest: Counts, size: float) -> None:
    others = np.reshape([_point(weight) for weight in weights if weight != highest], (-1, 2))
    area = 330 * size**2
    ax.scatter(others[:, 0], others[:, 1], s=area, c="white", edgecolors="black")
    ax.scatter(*_point(highest), s=area, c=_COLOURS[6], edgecolors="black", label="highest weight")
    for weight, multiplicity in weights.items():
        ax.text(*_point(weight), str(multiplicity), ha="center", va="center", fontsize=11 * size)


def _require(holds: bool, name: str, value: object, expected: str) -> None:
    if not holds:
        raise SfsunError(f"{name} must be {expected}; got a {type(value).__name__}.")


def _say_what_is_left_out(ax: "Axes", note: str) -> None:
    ax.set_title(note.replace("; ", ";\n"), fontsize="medium")


def _score_histogram(scores: Mapping[str, Array], title: str, bars: int, ax: "Axes | None") -> "Figure":
    """The outermost bars take in the tails. The legend has the means, which are what the test compares."""
    low, high = np.quantile(np.concatenate(list(scores.values())), [_TAIL, 1 - _TAIL])
    edges = np.histogram_bin_edges([low, high], bars)
    shares = {name: np.histogram(each.clip(low, high), edges)[0] / len(each) for name, each in scores.items()}
    means = {name: f"{each.mean():.2f} ± {each.std() / len(each) ** 0.5:.2f}" for name, each in scores.items()}
    ax = _axes(ax)
    ax.stairs(shares["model"], edges, fill=True, color=_COLOURS[4], label=f"model: mean {means['model']}")
    if "distinguishable" in scores:
        name = f"classical particles: {means['distinguishable']}"
        ax.stairs(shares["distinguishable"], edges, color=_COLOURS[1], linewidth=2, label=name)
    observed, middles = shares["results"], (edges[:-1] + edges[1:]) / 2
    errors, name = np.sqrt(observed * (1 - observed) / len(scores["results"])), f"data: {means['results']}"
    ax.errorbar(middles, observed, errors, fmt="o", color="black", markersize=4, capsize=2, label=name)
    ax.set(title=title, xlabel="how much interference favours an event", ylabel="share of the events")
    return _finished(ax, None)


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


def _axes(ax: "Axes | None", bars: int = 0) -> "Axes":
    if ax is not None:
        _require(hasattr(ax, "fill_between"), "ax", ax, "one Matplotlib Axes")
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(max(7, 2 + 0.25 * bars), 4.4), layout="constrained")[1]


def _layers(sectors: Mapping[Counts, Array]) -> list[tuple[str, str, Array]]:
    """With few sectors each keeps its own colour from figure to figure, whether or not the others are empty."""
    least = _EMPTY * max((values.max() for values in sectors.values()), default=0)
    filled = [parts for parts, values in sectors.items() if values.max() >= least]
    coloured = list(sectors)
    if len(coloured) > len(_COLOURS):
        heaviest = sorted(filled, key=lambda parts: -sectors[parts].sum())[: len(_COLOURS)]
        coloured = [parts for parts in sectors if parts in heaviest]
    layers = [(label(parts), colour, sectors[parts]) for parts, colour in zip(coloured, _COLOURS) if parts in filled]
    rest = [sectors[parts] for parts in filled if parts not in coloured]
    if rest:
        layers.append((f"{len(rest)} others", _GREY, np.sum(rest, axis=0)))
    return layers


def _name_outcomes(
    ax: "Axes", outcomes: Sequence[Sequence[int]], total: int, which: str, noun: str = "outcome"
) -> None:
    if len(outcomes[0]) > _LONG_OUTCOME:
        names = list(map(_detectors_that_fired, outcomes))
        noun += ", as detector×photons"
    else:
        names = list(map(label, outcomes))
    if len(names) < total:
        noun += f" (the {len(names)} {which} of {total:,})"
    ax.set_xticks(range(len(names)), names, rotation=90 if sum(map(len, names)) > _AXIS_CHARACTERS else 0)
    ax.set(xlabel=noun, ylabel="probability")


def _detectors_that_fired(outcome: Sequence[int]) -> str:
    fired = [str(detector) if count == 1 else f"{detector}×{count}" for detector, count in enumerate(outcome) if count]
    return " ".join(fired) or "none"


def _finished(ax: "Axes", legend_title: str | None) -> "Figure":
    stacked = legend_title is not None  # the legend then lists the layers from the top, as they lie
    ax.legend(title=legend_title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, reverse=stacked)
    ax.spines[["top", "right"]].set_visible(False)
    return cast("Figure", ax.figure)
