"""Slips that have a size: multi-photon emission, dark counts, loss and uneven detectors, each as a knob to turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.recording import listing_seconds
from sfsun.analysis.validation.lights import nominal_state, with_g2, with_overlap
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError, SizeError

_FAINT = 1e-9  # the least of g2 and of dark counts, which then still allow their events
_FIRST_G2, _MOST_G2 = 0.02, 0.5  # a brighter second photon is no longer possible for every brightness
_FIRST_DARK, _MOST_DARK = 0.01, 0.5  # counts in one shot, on all detectors together
_FIRST_SHARE = 0.9  # of an efficiency or an overlap of 1, as a search cannot start on its bound
_LEAST_EFFICIENCY = 1e-4
_MOST_STEPS = 12  # of a search; one that succeeds takes five to ten
_FLAT = 1e-12  # a smaller step or slope ends a search; residuals are in units of their noise
_SEARCH_SECONDS = 5.0  # for one search; a diagnosis makes up to nine
_NAMED = 8  # efficiencies in a message
_LEADS = {
    "g2": "Multi-photon emission",
    "dark_counts": "Dark counts",
    "loss": "The loss is not the model's",
    "efficiency": "Uneven detectors",
}


@dataclass(frozen=True, eq=False)
class Knob:
    """Values between `least` and `most`, and how they change a setup. `words` names a slip of that size."""

    name: str
    start: Array
    least: float
    most: float
    turn: Callable[[Setup, Array], Setup]
    words: Callable[[Array], str]


Trial = Sequence[Knob]  # turned together; the first names the slip


def rounds(setup: Setup) -> list[list[Trial]]:
    """From the simplest explanations to the richest. Later ones contain earlier ones, so they fit whatever those do."""
    loss, dark = _loss(setup), _dark_counts(setup)
    state = nominal_state(setup)
    if state is None or not state.photons:
        return [[[dark], [loss]], [[_efficiencies(setup)]], [[dark, loss]]]
    g2, overlap = _g2(), overlap_knob()
    return [
        [[g2], [dark], [loss]],
        [[_efficiencies(setup)]],
        [[loss, overlap], [g2, overlap], [dark, overlap]],
        [[g2, overlap, loss], [dark, overlap, loss]],
    ]


def turned(setup: Setup, knobs: Trial, values: Array | None = None) -> Setup:
    """`values` are those of all the knobs in a row; by default, where a search starts."""
    for knob, own in zip(knobs, by_knob(knobs, _starts(knobs) if values is None else values)):
        setup = knob.turn(setup, own)
    return setup


def by_knob(knobs: Trial, values: Array) -> list[Array]:
    return np.split(values, np.cumsum([len(knob.start) for knob in knobs])[:-1])


def least_squares(residuals: Callable[[Array], Array], knobs: Trial, tolerance: float) -> tuple[Array, bool]:
    """The values, and whether it converged: a step lowered the sum of squares by less than the share `tolerance`."""
    from scipy import optimize

    sizes = [len(knob.start) for knob in knobs]
    bounds = np.repeat([knob.least for knob in knobs], sizes), np.repeat([knob.most for knob in knobs], sizes)
    start = _starts(knobs).clip(*bounds)
    found = optimize.least_squares(
        residuals, start, bounds=bounds, x_scale=start, ftol=tolerance, xtol=_FLAT, gtol=_FLAT, max_nfev=_MOST_STEPS
    )
    return found.x, bool(found.success)


def require_quick(setup: Setup, parameters: int) -> None:
    """Each step of a search lists the outcomes once, and once more for each parameter."""
    if _MOST_STEPS * (1 + parameters) * listing_seconds(setup) > _SEARCH_SECONDS:
        raise SizeError("The outcomes are too many to search with.")


def in_words(knobs: Trial, values: list[Array]) -> str:
    first, *others = (knob.words(own) for knob, own in zip(knobs, values))
    beside = f", with {' and '.join(others)}" if others else ""
    return f"{_LEADS[knobs[0].name]}: the results fit {first}{beside}."


@dataclass
class LeftOpen:
    """The imperfections on which a diagnosis has no last word, by name."""

    too_large: list[str] = field(default_factory=list)
    unsettled: list[str] = field(default_factory=list)

    def note(self, knobs: Trial, error: SfsunError) -> None:
        if isinstance(error, SizeError) and len(knobs) == 1:
            self.too_large.append(knobs[0].name)

    def lines(self) -> list[str]:
        reasons = {
            "Not tried, as too large a job": self.too_large,
            "Not settled, as the search stopped before it converged": self.unsettled,
        }
        return [f"{reason}: {', '.join(dict.fromkeys(names))}." for reason, names in reasons.items() if names]


def _starts(knobs: Trial) -> Array:
    return np.concatenate([knob.start for knob in knobs])


def _g2() -> Knob:
    return Knob(
        "g2",
        np.array([_FIRST_G2]),
        _FAINT,
        _MOST_G2,
        lambda setup, values: with_g2(setup, values[0]),
        lambda values: f"g2={values[0]:.2g}",
    )


def overlap_knob() -> Knob:
    return Knob(
        "overlap",
        np.array([_FIRST_SHARE]),
        0.0,
        1.0,
        lambda setup, values: with_overlap(setup, values[0]),
        lambda values: f"overlap={values[0]:.3f}",
    )


def _dark_counts(setup: Setup) -> Knob:
    count = len(setup.detectors.groups)

    def turn(setup: Setup, values: Array) -> Setup:
        return setup.with_detectors(replace(setup.detectors, dark=(float(values[0]),) * count))

    start = np.array([_FIRST_DARK / count])
    return Knob("dark_counts", start, _FAINT, _MOST_DARK / count, turn, lambda values: f"dark_counts={values[0]:.2g}")


def _loss(setup: Setup) -> Knob:
    """The value is the best detector's efficiency. The others keep their shares of it."""
    best = float(np.max(setup.efficiency))
    shares = np.asarray(setup.efficiency) / best if best else np.ones(1)
    where = "" if (shares == 1).all() else " at the best detector"
    return Knob(
        "loss",
        np.array([min(best, _FIRST_SHARE)]),
        _LEAST_EFFICIENCY,
        1.0,
        lambda setup, values: replace(setup, efficiency=np.ones(len(setup.circuit)) * values[0] * shares),
        lambda values: f"efficiency={values[0]:.3g}{where}",
    )


def _efficiencies(setup: Setup) -> Knob:
    """One for each detector of an outcome. After a post-selection, the counts may show only their ratios."""
    groups = setup.detectors.groups[: setup.detectors.shown]
    by_mode = np.broadcast_to(setup.efficiency, len(setup.circuit))

    def turn(setup: Setup, values: Array) -> Setup:
        efficiency = by_mode.astype(float)
        for group, value in zip(groups, values):
            efficiency[list(group)] = value
        return replace(setup, efficiency=efficiency)

    def words(values: Array) -> str:
        ratios = values / values.max()
        if len(ratios) <= _NAMED:
            return f"efficiencies in the ratio {' : '.join(f'{ratio:.2f}' for ratio in ratios)}"
        return f"efficiencies from {ratios.min():.2f} at detector {ratios.argmin()} to 1 at detector {ratios.argmax()}"

    start = np.array([min(by_mode[group[0]], _FIRST_SHARE) for group in groups])
    return Knob("efficiency", start, _LEAST_EFFICIENCY, 1.0, turn, words)
