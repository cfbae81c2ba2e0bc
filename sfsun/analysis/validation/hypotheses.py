"""The usual slips, each as the experiment that someone who made it would have computed."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.recording import listing_seconds
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError, SizeError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.experiments.photons import Likeness, Photons, light_of, with_likeness
from sfsun.light.emitters import Emitters, emission_chances
from sfsun.light.light import EmittedLight, InputLight
from sfsun.light.overlaps import OneOverlap
from sfsun.light.products import MixedProduct, PureProduct
from sfsun.light.superposition import Superposition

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
class Slip:
    name: str
    text: str
    setup: Setup
    weight: Callable[[Array], Array] | None = None  # what the slip multiplies each outcome's probability by

    @classmethod
    def named(cls, name: str, setup: Setup) -> "Slip":
        return cls(name, _TEXTS[name], setup)


def slips(experiment: Experiment) -> Iterator[Slip]:
    setup = setup_of(experiment)
    yield from _of_matrix(experiment)
    backwards = [[k] for k in reversed(range(setup.detectors.shown))]
    yield Slip.named("reversed", setup.with_detectors(setup.detectors.merged(backwards)))
    if isinstance(experiment.photons, Photons):
        yield from _of_visibility(setup, experiment.photons)
        yield from _of_shared_inputs(setup, experiment.photons)
    if nominal_state(setup) is not None:
        yield Slip.named("identical", with_overlap(setup, 1))
    yield Slip.named("distinguishable", as_classical(setup))
    if not any(setup.detectors.clicks) and not setup.detectors.has_noise:
        yield Slip("factorials", _TEXTS["factorials"], setup, weight=_factorials)


def cutoff_slip(setup: Setup, seen: Array) -> Slip:
    """For counts, which show no lost probability but only that the fullest modes never come."""
    cutoff = int(seen.max()) + 1
    text = f"Events were lost to a cutoff: none has {cutoff} or more photons in a mode."
    return Slip("cutoff", text, setup, weight=lambda outcomes: outcomes.max(axis=1) < cutoff)


def _of_matrix(experiment: Experiment) -> Iterator[Slip]:
    setup, matrix = setup_of(experiment), experiment.matrix
    if matrix.shape[0] == matrix.shape[1]:
        yield Slip.named("transposed", setup.with_circuit(matrix.T))
        if matrix.imag.any() and _has_complex_overlaps(experiment):
            yield Slip.named("adjoint", setup.with_circuit(matrix.conj().T))
    yield Slip.named("conjugated", setup.with_circuit(matrix.conj()))


def _of_visibility(setup: Setup, photons: Photons) -> Iterator[Slip]:
    gram = photons.gram
    if gram is None:
        return
    sizes, phases = np.abs(gram), np.exp(1j * np.angle(gram))
    for power, text in _POWERS_OF_OVERLAP.items():
        if np.abs(sizes**power - sizes).max(initial=0) <= _SAME_OVERLAP:
            continue
        try:
            other = with_likeness(photons, Likeness(gram=sizes**power * phases))
        except SfsunError:  # no photons have those overlaps
            continue
        yield Slip("visibility", text, setup.with_light(light_of(other)))


def _of_shared_inputs(setup: Setup, photons: Photons) -> Iterator[Slip]:
    """The first photon of each input stands for all in it."""
    counts, gram = [count for count in photons.occupations if count], photons.gram
    if gram is None or len(counts) < 2:
        return
    firsts = np.cumsum([0, *counts[:-1]])
    if np.abs(gram[np.repeat(firsts, counts), range(len(gram))]).min() > 1 - _SAME_OVERLAP:
        return
    try:
        other = with_likeness(photons, Likeness(gram=gram[np.ix_(firsts, firsts)]))
    except SfsunError:  # second photons in the common state need one overlap
        return
    yield Slip.named("inputs", setup.with_light(light_of(other)))


def _has_complex_overlaps(experiment: Experiment) -> bool:
    """Otherwise conjugation changes nothing, and the adjoint is just the transpose."""
    gram = experiment.photons.gram if isinstance(experiment.photons, Photons) else None
    return gram is None or bool(np.abs(gram.imag).max(initial=0) > _REAL)


def _factorials(outcomes: Array) -> Array:
    """The product of the factorials of each outcome's counts."""
    log_factorials = np.array([math.lgamma(count + 1) for count in range(outcomes.max(initial=0) + 1)])
    return np.exp(log_factorials[outcomes].sum(axis=1).clip(max=_LARGEST_LOG))


# A setup with other light in its inputs.


def nominal_state(setup: Setup) -> PureProduct | MixedProduct | None:
    """With one photon from each emitter. None unless each photon has an input and a state of its own."""
    light = setup.light
    return light.product if light.emitters is None else light.emitters.nominal


def with_overlap(setup: Setup, overlap: float) -> Setup:
    """For light that has a `nominal_state`."""
    light, state = setup.light, nominal_state(setup)
    assert state is not None
    alike = _of_one_overlap(state.occupations, overlap)
    if light.emitters is None:
        return setup.with_light(InputLight(light.occupations, ((1.0, alike),)))
    return setup.with_light(EmittedLight(light.occupations, replace(light.emitters, nominal=alike)))


def with_g2(setup: Setup, g2: float) -> Setup:
    """For light that has a `nominal_state`. The emitters keep their brightness."""
    emitters = setup.light.as_emitters()
    assert emitters is not None
    chances = emission_chances(1 - emitters.chances[:, 0], np.full(emitters.photons, g2))
    return setup.with_light(EmittedLight(setup.light.occupations, replace(emitters, chances=chances)))


def as_classical(setup: Setup) -> Setup:
    """Particles that enter where the photons would be found, and do not interfere."""
    light = setup.light
    if light.emitters is not None:
        apart = Emitters(_of_one_overlap(light.emitters.nominal.occupations, 0), light.emitters.chances)
        return setup.with_light(EmittedLight(light.occupations, apart))
    chances: dict[Counts, float] = defaultdict(float)
    for weight, state in light.mixture:
        if isinstance(state, Superposition):
            for key, amplitude in state.amplitudes.items():
                chances[tuple(map(sum, key))] += weight * abs(amplitude) ** 2
        else:
            chances[state.occupations] += weight
    mixture = tuple((chance, _of_one_overlap(occupations, 0)) for occupations, chance in chances.items())
    return setup.with_light(InputLight(light.peaks, mixture))


def _of_one_overlap(occupations: Counts, overlap: float) -> PureProduct:
    return PureProduct(occupations, OneOverlap(sum(occupations), overlap))


# Slips that have a size: multi-photon emission, dark counts, loss and uneven detectors, each as a knob to turn.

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
