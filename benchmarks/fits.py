"""Fits, against SciPy's L-BFGS-B around a simulator. That finds one maximum; ours also searches, tests and bounds."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import perceval as pcvl
from scipy.optimize import minimize

import sfsun
from benchmarks.timing import RANDOM, alone, complex_gram, haar, measure, require_agreement, row
from sfsun.plugin import sf

Counts = Mapping[tuple[int, ...], float]

EVENTS = 200_000


def rows() -> Iterator[tuple[str, ...]]:
    yield _source()
    yield _gram()
    yield from map(_heater, [True, False])


def _counts(experiment: sfsun.Experiment) -> Counts:
    distribution = experiment.distribution()
    return dict(zip(distribution, RANDOM.multinomial(EVENTS, distribution.probabilities).tolist()))


def _by_scipy(model: Callable[[np.ndarray], Counts], counts: Counts, start: list[float], **options) -> np.ndarray:
    seen = {outcome: count for outcome, count in counts.items() if count}

    def entropy(x: np.ndarray) -> float:
        chances = model(x)
        return sum(n * np.log(n / EVENTS / max(chances.get(outcome, 0), 1e-30)) for outcome, n in seen.items())

    return minimize(entropy, start, method="L-BFGS-B", tol=1e-6, **options).x


def _source() -> tuple[str, ...]:
    U, occupations = haar(5), [1, 1, 1, 0, 0]

    def ours(**light: float) -> sfsun.Experiment:
        return sfsun.Experiment(U, sfsun.Photons(occupations, **light), efficiency=0.4)

    def theirs(x: np.ndarray) -> Counts:
        noise = pcvl.NoiseModel(indistinguishability=x[0], g2=x[1], transmittance=0.4)
        processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(U)), noise=noise)
        processor.with_input(pcvl.BasicState(occupations))
        processor.min_detected_photons_filter(0)
        return {tuple(outcome): p for outcome, p in processor.probs(precision=0)["results"].items()}

    counts, found = _counts(ours(visibility=0.92, g2=0.03)), []
    bounds = [(0.01, 1), (1e-4, 0.4)]
    peer = measure(lambda data: found.append(_by_scipy(theirs, data, [0.95, 0.02], bounds=bounds)), lambda: counts, 0)
    own = measure(lambda data: found.append(sfsun.fit(ours(), data, ["visibility", "g2"])), lambda: counts, 2)
    require_agreement(list(found[-1].values.values()), found[0], 1e-3)
    return row("Visibility and g2, 3 photons in 5 modes", "SciPy and Perceval", peer, own, 1)


def _gram() -> tuple[str, ...]:
    """Perceval takes no Gram matrix, and Piquasso is slower than our own `distribution`."""
    U, occupations = haar(8), [1] * 4 + [0] * 4

    def experiment(gram: np.ndarray | None) -> sfsun.Experiment:
        return sfsun.Experiment(U, sfsun.Photons(occupations, gram=gram))

    def gram_of(x: np.ndarray) -> np.ndarray:
        vectors = np.eye(4, dtype=complex)
        vectors[np.tril_indices(4, -1)] = x[:6] + 1j * x[6:]
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors @ vectors.conj().T

    def model(x: np.ndarray) -> Counts:
        distribution = experiment(gram_of(x)).distribution()
        return dict(zip(distribution, distribution.probabilities.tolist()))

    counts, found = _counts(experiment(complex_gram(4))), []
    peer = measure(lambda data: found.append(_by_scipy(model, data, [1.0] * 6 + [0.1] * 6)), lambda: counts, 0)
    own = measure(lambda data: found.append(sfsun.fit(experiment(None), data, ["gram"])), lambda: counts, 2)
    require_agreement(np.abs(found[-1].values["gram"]), np.abs(gram_of(found[0])), 3e-3)
    return row("The whole Gram matrix, 4 photons in 8 modes", "SciPy and `distribution()`", peer, own, 1)


def _heater(is_linear: bool) -> tuple[str, ...]:
    """One phase shifter at 40 currents. Its phase is linear in the current, or each setting has a phase of its own."""
    first, last = haar(4, 2)
    currents = np.linspace(0.15, 6, 40)

    def lab(k: int, visibility: float, offset: float, slope: float) -> sfsun.Experiment:
        values = {"offset": offset, "slope": slope} if is_linear else {f"phase{k}": offset + slope * currents[k]}
        program = sf.Program(4)
        with program.context as q:
            phase, *slopes = map(program.params, values)
            sf.ops.Interferometer(first) | q
            sf.ops.Rgate(phase + sum(slopes) * currents[k]) | q[0]
            sf.ops.Interferometer(last) | q
        return sfsun.Experiment(program, sfsun.Photons((1, 1, 0, 0), visibility=visibility), parameters=values)

    counts, models = [_counts(lab(k, 0.9, 0.4, 1.07)) for k in range(40)], [lab(k, 0.8, 0.2, 1) for k in range(40)]
    names, found = ["offset", "slope"] if is_linear else [f"phase{k}" for k in range(40)], []
    own = measure(lambda data: found.append(sfsun.fit(models, data, ["visibility", *names])), lambda: counts, 1)
    require_agreement(found[-1].values["visibility"], 0.9, 3e-3)
    return alone(f"40 settings of a heater: the visibility and {len(names)} parameters of the circuit", own)
