"""From the names in `vary` to parameters, which start at the experiments' own values."""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sfsun.analysis.circuit_parameter import CircuitParameter
from sfsun.analysis.parameters import (
    DETECTION,
    EMISSION,
    INDISTINGUISHABILITY,
    KEYWORDS,
    OF_SOURCES,
    VISIBILITY,
    Entry,
    Kind,
    Numbers,
    Parameter,
    Quantity,
    Unitary,
    Values,
    indexed,
    of_sources,
)
from sfsun.analysis.photon_parameters import Bandwidth, Delays, Gram
from sfsun.circuits.physical import ROUNDING, is_within, isometry_defect
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.counts.tally import Results
from sfsun.experiments.blueprint import Blueprint
from sfsun.experiments.experiment import Experiment
from sfsun.experiments.photons import IN_TIME, Photons
from sfsun.experiments.sources import Sources
from sfsun.light.number_state import SAME
from sfsun.light.products import PureProduct

Vary: TypeAlias = str | Sequence[str] | Sequence[Sequence[str]]

_OTHERS = ("matrix", "rate", *OF_SOURCES)  # unless the circuit has a parameter of that name
_NEARLY_PERFECT = 0.95
_TRANSMISSION = Kind(unit=1 / 4, usual=(0.05, 0.6))
_G2 = Kind(unit=1 / 8, usual=(0.02, 0.1))
_DARK = Kind(unit=1 / 32, usual=(1e-3, 1e-2))
_MOST_PAIRS = 0.5 - 1e-12  # brightness × g2, less what rounding could add
_MOST_G2 = 4.0  # twice that of thermal light
_WIDEST_RATIO = 100.0  # of two efficiencies; an interval that goes further has no end
_NO_EFFICIENCY = 1e-12  # keeps that ratio finite


def names_by_run(vary: Vary, experiments: Sequence[Experiment]) -> list[list[str]]:
    """In one list for all runs, a circuit's parameter counts for the runs that have it."""
    entries = [vary] if isinstance(vary, str) else arguments.sequence("vary", vary, "names")
    known = [(*KEYWORDS, *dict.fromkeys([*_OTHERS, *_of_circuit(experiment)])) for experiment in experiments]
    if all(isinstance(entry, str) for entry in entries):
        _require_names(entries, list(dict.fromkeys(name for names in known for name in names)))
        return [[name for name in entries if name in names] for names in known]
    if len(entries) != len(experiments):
        raise SfsunError(
            f"vary must be a list of names, or one such list for each of the {len(experiments)} runs; got {show(vary)}."
        )
    lists = [arguments.sequence("Each entry of vary", entry, "names") for entry in entries]
    for names, options in zip(lists, known):
        _require_names(names, options)
    return lists


def fits_a_rate(names: Sequence[str], experiment: Experiment) -> bool:
    return "rate" in names and "rate" not in _of_circuit(experiment)


def with_room_for_overlap(names: Sequence[Sequence[str]], experiments: Sequence[Experiment]) -> list[Experiment]:
    """If delays vary, in the fit or from run to run, a varied overlap is that at zero delay, and starts at 1."""
    states = [each._setup.light.emitters.nominal if each._setup.light.emitters else None for each in experiments]
    delayed = {run: state.delays for run, state in enumerate(states) if state and state.delays}
    differ = len({np.abs(delays.gram).round(12).tobytes() for delays in delayed.values()}) > 1
    prepared = list(experiments)
    for run, delays in delayed.items():
        ways = set(INDISTINGUISHABILITY).intersection(names[run])
        if delays.at_zero is None and ways.difference(IN_TIME) and (differ or ways.intersection(IN_TIME)):
            prepared[run] = prepared[run]._like(prepared[run]._blueprint.changed(delays=delays.times, overlap=1.0))
    return prepared


def parameters_of(
    names: Sequence[Sequence[str]], experiments: Sequence[Experiment], results: Sequence[Results]
) -> tuple[list[Parameter], list[Entry]]:
    """All but the rate, and what is derived from them. A name is one parameter for all the runs that list it."""
    sharing: dict[str, dict[int, Experiment]] = defaultdict(dict)
    for run, (listed, experiment) in enumerate(zip(names, experiments)):
        for name in listed:
            if not fits_a_rate([name], experiment):
                sharing[name][run] = experiment
    parameters = [_parameter(name, runs, names) for name, runs in sharing.items()]
    if "efficiency" not in sharing:
        return parameters, []
    run = next(iter(sharing["efficiency"]))
    start, reference = _start("efficiency", experiments[run]), _first_free_mode(experiments[run], results[run])
    derived = [_relative_efficiency(start.size, reference)] if start.size > 1 else []
    if "brightness" in sharing:
        derived.append(_transmission((reference,) if start.ndim else ()))
    return parameters, derived


def _of_circuit(experiment: Experiment) -> Mapping[str, ArrayLike]:
    unbound = experiment._blueprint.unbound
    return {} if unbound is None else unbound.values


def _require_names(names: Sequence[str], known: Sequence[str]) -> None:
    if not names:
        raise SfsunError('vary names nothing. Give what to fit, as in vary=["visibility", "g2"].')
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise SfsunError(
                f"vary has {show(name)}, which is none of {', '.join(known)}. A parameter of the circuit needs its "
                "starting value in parameters= (--parameter)."
            )
        if names.count(name) > 1:
            raise SfsunError(f"vary has {name} twice. Keep one.")
    ways = [name for name in INDISTINGUISHABILITY if name in names and name not in IN_TIME]
    if len(ways) > 1:
        raise SfsunError(
            f"vary has {' and '.join(ways)}, but there is one way to say how the photons differ. Keep one."
        )


def _parameter(name: str, runs: Mapping[int, Experiment], names: Sequence[Sequence[str]]) -> Parameter:
    starts = {run: _start(name, experiment) for run, experiment in runs.items()}
    first, start = next(iter(starts.items()))
    for run, other in starts.items():
        if other.shape != start.shape or not (name == "delays" or np.allclose(other, start, rtol=1e-9, atol=0)):
            raise SfsunError(
                f"The runs share one {name}, but run {first} gives it as {show(start)} and run {run} as {show(other)}. "
                "Start them alike, or give vary a list for each run and leave the name out where it is known."
            )

    if name in ("overlap", "visibility"):
        return Numbers(name, start, VISIBILITY, is_root=name == "overlap")
    if name in OF_SOURCES and name not in _of_circuit(runs[first]):
        return of_sources(name, start)
    if name == "gram":
        return Gram(start)
    if name == "matrix" and start.ndim:
        return _unitary(start, [own for run, each in runs.items() for own in _of_circuit(each) if own in names[run]])
    if name == "delays":
        return Delays(starts, float(_start("bandwidth", runs[first])))
    if name == "bandwidth":
        return Bandwidth(float(start))
    if name == "brightness":
        fixed_g2 = [_start("g2", experiment).max() for run, experiment in runs.items() if "g2" not in names[run]]
        # Counts hardly tell which emitter is the bright one, so each order of them may have a maximum of its own.
        tries = 3 * start.size if start.size > 1 else 0
        return Numbers(name, start, _TRANSMISSION, _MOST_PAIRS / max([*fixed_g2, _MOST_PAIRS]), tries=tries)
    if name == "g2":
        brightest = [1.0 if "brightness" in names[run] else _start("brightness", runs[run]).max() for run in runs]
        return Numbers(name, start, _G2, _MOST_PAIRS / max(*brightest, _MOST_PAIRS / _MOST_G2))
    if name == "efficiency":
        has_maxima = any("brightness" in names[run] and _start("brightness", runs[run]).size > 1 for run in runs)
        efficiency = Numbers(name, start, _TRANSMISSION, tries=int(has_maxima))
        # Dark counts can stand in for lost photons, which makes a broad second maximum at a low efficiency.
        if any(any(each._setup.detectors.dark) for each in runs.values()):
            efficiency.other_start = _NEARLY_PERFECT * efficiency.upper
        return efficiency
    if name == "dark_counts":
        return Numbers(name, start, _DARK, max(1.0, 2 * start.max()))
    return _circuit_parameter(name, float(start), list(runs.values()))


def _start(name: str, experiment: Experiment) -> Array:
    blueprint, photons = experiment._blueprint, experiment.photons
    if name == "matrix" and name not in _of_circuit(experiment):
        return blueprint.matrix
    is_of_light = name not in (*_of_circuit(experiment), *DETECTION)
    if is_of_light and (name in OF_SOURCES or isinstance(photons, Sources)):
        return _of_sources(name, photons)
    if name not in KEYWORDS:
        return np.array(arguments.real(f"To be fitted, the parameter {name}", _of_circuit(experiment)[name]))
    if name in _of_circuit(experiment):
        raise SfsunError(f"vary has {name}, which is both a keyword and a parameter of the circuit. Rename that.")
    if name == "dark_counts":
        return np.array(blueprint.options.dark_counts or 0.0)
    if name == "efficiency":
        efficiency = blueprint.options.efficiency
        is_one = isinstance(efficiency, float) and efficiency < 1
        return np.array(efficiency) if is_one else np.full(blueprint.measurements.modes, efficiency)
    if not isinstance(photons, Photons):
        raise SfsunError(f"vary has {name}, a keyword of Photons, but the experiment's light is not given as Photons.")
    if name in EMISSION:
        return np.array(getattr(photons._emission, name))
    state = photons._light.nominal if name in IN_TIME else photons._at_zero_delay
    if state.photons < 2:
        raise SfsunError(f"vary has {name}, but it takes two photons to differ. Leave it out for this experiment.")
    if state.gram is None:
        raise SfsunError(f"vary has {name}, but the photons have mixed states. Start from Photons(..., overlap=0.9).")
    return _indistinguishability(name, state)


def _of_sources(name: str, photons: object) -> Array:
    if not isinstance(photons, Sources):
        raise SfsunError(f"vary has {name}, but the experiment has no pair sources or squeezers. Leave it out.")
    if name not in (*OF_SOURCES, "overlap", "visibility"):
        raise SfsunError(
            f"vary has {name}. Of a list of sources, it can have squeezing, purity, and overlap or visibility."
        )
    if not (start := photons.values(name)).size:
        raise SfsunError(f"vary has {name}, but no source has one that could change. Leave it out.")
    if name == "squeezing" and not start.all():
        raise SfsunError("vary has squeezing, which needs a start above 0 for every source.")
    return start


def _indistinguishability(name: str, state: PureProduct) -> Array:
    if name in ("overlap", "visibility"):
        if state.common_overlap is None:
            raise SfsunError(
                f'vary has {name}, one number for all pairs, but the pairs differ. Vary "gram", or start from '
                f"Photons(..., {name}=0.9)."
            )
        return np.array(min(state.common_overlap, 1.0) ** (2 if name == "visibility" else 1))

    # Where the photons of each input start out identical, they stay so, and there is an entry for each input.
    entries = np.arange(state.photons)
    if len(state.occupations) > 1 and np.abs(state.gram[state.inputs[:, None] == state.inputs]).min() > 1 - SAME:
        entries = np.unique(state.inputs, return_index=True)[1]
    if name == "gram":
        return state.gram[np.ix_(entries, entries)]
    if (delays := state.delays) is None or not delays.bandwidth:
        raise SfsunError(
            f"vary has {name}, which needs a start: Photons(..., delays=[0, 0, ...], bandwidth=...) above 0."
        )
    return delays.times[entries] if name == "delays" else np.array(delays.bandwidth)


def _unitary(start: Array, also_varied: Sequence[str]) -> Unitary:
    if also_varied:
        raise SfsunError(f"vary has the whole matrix, and also the circuit's parameter {also_varied[0]}. Keep one.")
    if not is_within(isometry_defect(start), ROUNDING):
        raise SfsunError(
            "vary has matrix, which is fitted as a unitary, but the circuit loses light. Start from a lossless one, "
            'and put the loss into "efficiency" and "brightness".'
        )
    return Unitary(start.astype(np.complex128))


def _circuit_parameter(name: str, start: float, experiments: Sequence[Experiment]) -> CircuitParameter:
    blueprints = [each._blueprint for each in experiments]
    functions = [each.matrix_function([name]) or functools.partial(_read_anew, each) for each in blueprints]

    def matrix_at(value: float) -> Array:
        return np.hstack([function({name: value}).ravel() for function in functions])

    size = np.linalg.norm([np.linalg.norm(each.matrix, axis=0).max() for each in blueprints]) or 1.0  # takes out loss
    return CircuitParameter(name, start, lambda value: matrix_at(value) / size)


def _read_anew(blueprint: Blueprint, numbers: Mapping[str, float]) -> Array:
    return blueprint.with_parameters(numbers).matrix


def _first_free_mode(experiment: Experiment, results: Results) -> int:
    """One that neither heralds nor stays dark, so that its efficiency shows in the counts."""
    varies = np.ptp(results.outcomes[results.values >= min(results.values.max(), 1)], axis=0) > 0
    blueprint = experiment._blueprint
    return blueprint.options.shown_groups(blueprint.measurements)[int(varies.argmax())][0]


def _relative_efficiency(modes: int, reference: int) -> Entry:
    def ratios(values: Values) -> Array:
        return values["efficiency"] / max(values["efficiency"][reference], _NO_EFFICIENCY)

    def ratio(mode: int) -> Quantity:
        label = f"efficiency[{mode}] / efficiency[{reference}]"
        return Quantity(label, lambda values: float(ratios(values)[mode]), (0.0, np.inf), _WIDEST_RATIO)

    return Entry("relative_efficiency", ratios, {(mode,): ratio(mode) for mode in range(modes) if mode != reference})


def _transmission(reference: tuple[int, ...]) -> Entry:
    """The mean brightness times an efficiency."""

    def product(values: Values) -> float:
        return float(values["brightness"].mean() * values["efficiency"][reference])

    quantity = Quantity(f"brightness × {indexed('efficiency', reference)}", product, (0.0, 1.0))
    return Entry("transmission", lambda values: np.array(product(values)), {(): quantity})
