"""The usual convention errors and imperfections, each as the experiment that would give its results."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.likelihood import Likelihood
from sfsun.analysis.model import Model
from sfsun.analysis.optimiser import TYPICAL_STEPS, Descent, descend
from sfsun.analysis.parameters import OF_SOURCES, VISIBILITY, Numbers, Odds, Parameter, Values, of_sources
from sfsun.analysis.recording import listing_seconds
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError, SizeError
from sfsun.experiments.blueprint import Blueprint
from sfsun.experiments.photons import Photons
from sfsun.experiments.sources import Sources
from sfsun.irreps.partitions import trimmed

_SAME_OVERLAP = 1e-9  # overlaps of 0 and 1 are their own squares, but for rounding
_REAL = 1e-12  # an imaginary part up to here is rounding
_LARGEST_LOG = 600  # its exponential, and sums of those, are still finite

_TEXTS = {
    "transposed": "The matrix is transposed: the results take it as T[in, out], where we take T[out, in].",
    "adjoint": "The matrix is both transposed and conjugated: the results belong to its adjoint.",
    "conjugated": (
        "The matrix or the Gram matrix is conjugated; these two cannot be told apart. We take S[i, j] = ⟨φi|φj⟩."
    ),
    "reversed": "The mode order of the outcomes is reversed.",
    "inputs": (
        "Photons that share an input were taken as identical, as Perceval's indistinguishability does. Give gram= with "
        "one entry for each occupied input."
    ),
    "identical": "The results fit identical photons instead.",
    "distinguishable": "The results fit fully distinguishable photons instead.",
    "factorials": (
        "Factorials are missing: an outcome with several photons in a mode is too large by the factorial of "
        "their number."
    ),
}
_POWERS_OF_OVERLAP = {
    2.0: "A visibility was taken for the overlap: the results use the square of our overlaps.",
    0.5: "An overlap was taken for the visibility: the results use the square root of our overlaps.",
}


@dataclass(frozen=True)
class Mistake:
    name: str
    text: str
    setup: Setup
    weight: Callable[[Array], Array] | None = None  # what it multiplies each outcome's probability by

    @classmethod
    def named(cls, name: str, setup: Setup) -> "Mistake":
        return cls(name, _TEXTS[name], setup)


def convention_errors(blueprint: Blueprint) -> Iterator[Mistake]:
    setup = blueprint.setup
    gram = blueprint.photons.gram if isinstance(blueprint.photons, Photons) else None
    yield from _of_matrix(setup, gram)
    backwards = [[k] for k in reversed(range(setup.detectors.shown))]
    yield Mistake.named("reversed", setup.with_detectors(setup.detectors.merged(backwards)))
    if gram is not None:
        yield from _of_visibility(blueprint, gram)
        yield from _of_shared_inputs(blueprint, gram)
    if setup.light.emitters is not None:
        yield Mistake.named("identical", blueprint.changed(overlap=1.0).setup)
    yield Mistake.named("distinguishable", setup.with_light(setup.light.classical()))
    if not any(setup.detectors.clicks) and not setup.detectors.has_noise:
        yield Mistake("factorials", _TEXTS["factorials"], setup, weight=_factorials)


def cutoff_error(setup: Setup, seen: Array) -> Mistake:
    """For counts, which show no lost probability but only that the fullest modes never come."""
    cutoff = int(seen.max()) + 1
    text = f"Events were lost to a cutoff: none has {cutoff} or more photons in a mode."
    return Mistake("cutoff", text, setup, weight=lambda outcomes: outcomes.max(axis=1) < cutoff)


def _of_matrix(setup: Setup, gram: Array | None) -> Iterator[Mistake]:
    matrix = setup.circuit
    if matrix.shape[0] == matrix.shape[1]:
        yield Mistake.named("transposed", setup.with_circuit(matrix.T))
        # With real overlaps conjugation changes nothing, and the adjoint is just the transpose.
        if matrix.imag.any() and (gram is None or np.abs(gram.imag).max(initial=0) > _REAL):
            yield Mistake.named("adjoint", setup.with_circuit(matrix.conj().T))
    yield Mistake.named("conjugated", setup.with_circuit(matrix.conj()))


def _of_visibility(blueprint: Blueprint, gram: Array) -> Iterator[Mistake]:
    sizes, phases = np.abs(gram), np.exp(1j * np.angle(gram))
    for power, text in _POWERS_OF_OVERLAP.items():
        if np.abs(sizes**power - sizes).max(initial=0) <= _SAME_OVERLAP:
            continue
        try:
            other = blueprint.changed(gram=sizes**power * phases)
        except SfsunError:  # no photons have those overlaps
            continue
        yield Mistake("visibility", text, other.setup)


def _of_shared_inputs(blueprint: Blueprint, gram: Array) -> Iterator[Mistake]:
    """The first photon of each input stands for all in it."""
    counts = trimmed(blueprint.light.occupations)
    if len(counts) < 2:
        return
    firsts = np.cumsum([0, *counts[:-1]])
    if np.abs(gram[np.repeat(firsts, counts), range(len(gram))]).min() > 1 - _SAME_OVERLAP:
        return
    try:
        other = blueprint.changed(gram=gram[np.ix_(firsts, firsts)])
    except SfsunError:  # second photons in the common state need one overlap
        return
    yield Mistake.named("inputs", other.setup)


def _factorials(outcomes: Array) -> Array:
    """The product of the factorials of each outcome's counts."""
    log_factorials = np.array([math.lgamma(count + 1) for count in range(outcomes.max(initial=0) + 1)])
    return np.exp(log_factorials[outcomes].sum(axis=1).clip(max=_LARGEST_LOG))


# Imperfections, which have a size: multi-photon emission, dark counts, loss and uneven detectors. Each hypothesis is
# a model with a few parameters, of which the first names it.

_FIRST_G2, _MOST_G2 = 0.02, 0.5  # a brighter second photon is no longer possible for every brightness
_FIRST_DARK, _MOST_DARK = 0.01, 0.5  # counts in one shot, on all detectors together
_FIRST_SHARE = 0.9  # of an efficiency or an overlap of 1, at which the model gives fewer kinds of event
_MOST_STEPS = 30  # of a search; one that succeeds takes five to ten
_SEARCH_SECONDS = 5.0  # for one search; a diagnosis makes up to ten
_NEARLY_EVEN = 0.995
_NAMED = 8  # efficiencies in a message
_LEADS = {
    "overlap": "The photons differ otherwise at zero delay",
    "g2": "Multi-photon emission",
    "squeezing": "The pump is not the model's",
    "purity": "The spectra are not the model's",
    "dark_counts": "Dark counts",
    "loss": "The loss is not the model's",
    "efficiency": "Uneven detectors",
}


def rounds(blueprint: Blueprint) -> list[list[Model]]:
    """From the simplest explanations to the richest. Later ones contain earlier ones, so they fit whatever those do."""
    blueprint = blueprint.with_whole_efficiency()
    loss, dark, uneven = _loss(blueprint), _dark_counts(blueprint), _efficiencies(blueprint)
    g2, overlap = Odds("g2", np.array(_FIRST_G2), _MOST_G2), _overlap()
    parameters: list[list[list[Parameter]]] = [[[dark], [loss]], [[uneven]], [[dark, loss]]]
    if (emitters := blueprint.light.emitters) is not None:
        blueprint = blueprint.changed(g2_distinguishable=emitters.second_is_alone)  # while g2 is 0, the flag is idle
        parameters = [
            [[g2], [dark], [loss]],
            [[uneven]],
            [[loss, overlap], [g2, overlap], [dark, overlap]],
            [[g2, overlap, loss], [dark, overlap, loss]],
        ]
        if emitters.nominal.delays and emitters.nominal.delays.at_zero:  # the fit of one overlap leaves the delays out
            parameters.insert(0, [[overlap]])
    elif isinstance(sources := blueprint.photons, Sources):
        starts = {name: sources.values(name) for name in OF_SOURCES}
        own = [of_sources(name, start) for name, start in starts.items() if start.size and start.all()]
        parameters[0] += [[each] for each in (*own, overlap)]
        parameters.append([[*own, overlap, loss]])
    return [[Model(blueprint, each) for each in in_round] for in_round in parameters]


def other_overlap(blueprint: Blueprint) -> Model:
    return Model(blueprint, [_overlap()])


def name_of(model: Model) -> str:
    return model.parameters[0].name


def at_start(model: Model) -> Setup:
    return model.at(model.space.values(model.space.start)).setup


def search(likelihood: Likelihood, share: float) -> Descent:
    """Most hypotheses are hopeless, so it ends once a step gains only this `share` of the deviance."""
    return descend(likelihood.at(likelihood.space.start), share=share, most_steps=_MOST_STEPS)


def require_quick(setup: Setup, parameters: int) -> None:
    """Each step of a search lists the outcomes once, and once more for each parameter."""
    if TYPICAL_STEPS * (1 + parameters) * listing_seconds(setup) > _SEARCH_SECONDS:
        raise SizeError("The outcomes are too many to search with.")


def in_words(model: Model, values: Values) -> str:
    first, *others = (_value_in_words(name, value, model.keywords(values)) for name, value in values.items())
    beside = f", with {' and '.join(others)}" if others else ""
    return f"{_LEADS[name_of(model)]}: the results fit {first}{beside}."


def _value_in_words(name: str, value: Array, keywords: Values) -> str:
    if name == "loss":
        return f"efficiency={value:.3g}{' at the best detector' if np.ptp(keywords['efficiency']) else ''}"
    if name in OF_SOURCES:
        return f"{name}={', '.join(f'{each:.3g}' for each in value.ravel())}"
    if name != "efficiency":
        return f"{name}={value:.3f}" if name == "overlap" else f"{name}={value:.2g}"
    ratios = value / value.max()
    shown = [f"{ratio:.{2 if ratios.min() < _NEARLY_EVEN else 5}f}" for ratio in ratios]
    if len(ratios) <= _NAMED:
        return f"efficiencies in the ratio {' : '.join(shown)}"
    return (
        f"efficiencies from {shown[ratios.argmin()]} at detector {ratios.argmin()} to 1 at detector {ratios.argmax()}"
    )


@dataclass
class LeftOpen:
    """The imperfections on which a diagnosis has no last word, by name."""

    too_large: list[str] = field(default_factory=list)
    unsettled: list[str] = field(default_factory=list)

    def note(self, model: Model, error: SfsunError) -> None:
        if isinstance(error, SizeError) and len(model.parameters) == 1:
            self.too_large.append(name_of(model))

    def lines(self) -> list[str]:
        reasons = {
            "Not tried, as too large a job": self.too_large,
            "Not settled, as the search stopped before it converged": self.unsettled,
        }
        return [f"{reason}: {', '.join(dict.fromkeys(names))}." for reason, names in reasons.items() if names]


def _overlap() -> Numbers:
    return Numbers("overlap", np.array(_FIRST_SHARE), VISIBILITY, is_root=True)


def _dark_counts(blueprint: Blueprint) -> Odds:
    count = len(blueprint.setup.detectors.groups)
    return Odds("dark_counts", np.array(_FIRST_DARK / count), _MOST_DARK / count)


def _loss(blueprint: Blueprint) -> Odds:
    """The value is the best detector's efficiency. The others keep their shares of it."""
    best = float(np.max(blueprint.options.efficiency))
    shares = np.asarray(blueprint.options.efficiency) / best if best else np.array(1.0)
    start = np.array(min(best, _FIRST_SHARE))
    return Odds("loss", start, 1.0, sets=lambda best: {"efficiency": best * shares})


def _efficiencies(blueprint: Blueprint) -> Odds:
    """One for each detector of an outcome. After a post-selection, the counts may show only their ratios."""
    groups = blueprint.options.shown_groups(blueprint.measurements)
    by_mode = np.full(blueprint.measurements.modes, blueprint.options.efficiency)

    def sets(values: Array) -> Values:
        efficiency = by_mode.copy()
        for group, value in zip(groups, values):
            efficiency[list(group)] = value
        return {"efficiency": efficiency}

    start = np.array([min(by_mode[group[0]], _FIRST_SHARE) for group in groups])
    return Odds("efficiency", start, 1.0, sets=sets)
