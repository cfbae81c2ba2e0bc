"""What the events rule out, and so what an "ok" is worth."""

import math
from collections.abc import Callable
from typing import NamedTuple

from sfsun.analysis.validation.counts.comparison import Comparison, Prediction
from sfsun.analysis.validation.lights import nominal_state
from sfsun.core.errors import SfsunError, SizeError
from sfsun.light.pure_product import PureProduct

_WORDS = {"distinguishable": "classical particles", "identical": "identical photons", "uniform": "uniform noise"}


class Exclusions(NamedTuple):
    names: tuple[str, ...]
    lines: list[str]  # for events that fit the model


def rule_out(comparison: Comparison, significance: float, model_fits: bool) -> Exclusions:
    """A rival gets two tests, each at half the significance: against the model, and by itself if the model fails."""
    state = nominal_state(comparison.setup)
    rivals: dict[str, Callable[[], Prediction]] = {"distinguishable": comparison.classical}
    if state is not None and not (isinstance(state, PureProduct) and state.is_identical):
        rivals["identical"] = comparison.identical
    rivals["uniform"] = comparison.uniform

    names, doubts = [], []
    for name, predict in rivals.items():
        try:
            rival = predict()
        except SizeError:
            doubts.append(f"They were not compared with {_WORDS[name]}: that job is too large.")
            continue
        except SfsunError:  # it never gives what was recorded
            names.append(name)
            continue
        level = significance / 2
        if comparison.refutes(rival, level) or (not model_fits and comparison.test(rival) < level):
            names.append(name)
        elif name == "distinguishable":
            doubts.append(_no_interference_shown(comparison.events_to_tell(rival, significance), comparison.events))
    lines = [f"They rule out {_in_words([_WORDS[name] for name in names])}."] if names else []
    return Exclusions(tuple(names), [*lines, *doubts])


def _no_interference_shown(needed: float | None, events: int) -> str:
    if needed == math.inf:
        return "They show no interference: classical particles give the very same statistics as this model."
    text = "They could not tell the model from classical particles, so they show no interference."
    if needed is None or needed < events:
        return text
    return f"{text} Some {float(f'{needed:.1g}'):,.0f} events would."


def _in_words(parts: list[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]]) if len(parts) > 1 else parts[0]
