"""Pair sources, squeezers, lasers and thermal light by explicit wavefunctions. Shares no code with sfsun.

A source is a `Spec`: the name of its class, and the arguments that the class takes.
"""

import functools
import itertools
import math
from collections import defaultdict

import mpmath
import numpy as np
from scipy.linalg import block_diag, expm

from tests.emitters import emitted_cases
from tests.references import plain_character


class Spec(dict):
    def __init__(self, kind, *args, **keywords):
        super().__init__(keywords)
        self.kind, self.args = kind, args
        first = np.atleast_1d(args[0])
        self.inputs = list(np.repeat(range(len(first)), first) if kind == "Photons" else first)  # one for each beam


def beam_gram(specs):
    """How the beams overlap, on top of what their spectra do."""
    shares, times = [], []
    for spec in specs:
        delay = np.multiply(spec.get("delay", spec.get("delays", 0)), spec.get("bandwidth", 0))
        shares += [spec.get("overlap", 1)] * len(spec.inputs)
        times += list(np.broadcast_to(delay, len(spec.inputs)))
    gram = np.sqrt(np.outer(shares, shares)) * np.exp(-(np.subtract.outer(times, times) ** 2) / 2)
    np.fill_diagonal(gram, 1)
    return gram


def _roots(state, size):
    """Rows whose projectors sum to a normalised state."""
    state = np.asarray(state, complex)
    if state.ndim == 1:
        return np.pad(state, (0, size - len(state)))[None] / np.linalg.norm(state)
    values, vectors = np.linalg.eigh(np.pad(state, (0, size - len(state))) / np.trace(state))
    return (vectors * np.sqrt(values.clip(0))).T[values > 1e-13]


def _pair_amplitudes(spec, size):
    """B and c in exp(½ Z a†a† − h.c.)|0⟩ = c exp(½ B a†a†)|0⟩, over the internal states of one beam or of two."""
    if spec.kind == "Thermal":
        roots = _roots(spec.get("state", [1]), size)
        roots = roots / np.sqrt(1 / spec.args[1] + (abs(roots) ** 2).sum(axis=1, keepdims=True))
        b = np.pad(roots, [(0, size - len(roots)), (0, 0)]).T  # one beam of two; its c is never needed
        return np.block([[0 * b, b], [b.T, 0 * b]]), None
    jsa = np.asarray(spec.get("jsa", np.diag(np.sqrt(spec.get("schmidt", [1])))))
    z = np.pad(jsa / np.linalg.norm(jsa), [(0, size - n) for n in jsa.shape])
    z = z * spec.args[1] * np.exp(1j * spec.get("phase", 0))
    z = -z if spec.kind == "Squeezed" else np.block([[0 * z, z], [z.T, 0 * z]])
    cosh, sinh = np.hsplit(expm(np.block([[0 * z, z], [z.conj(), 0 * z]]))[: len(z)], 2)
    return sinh @ np.linalg.inv(cosh.conj()), np.linalg.det(cosh).real ** -0.5


# Wavefunctions of particles, with one axis over (input, internal state) for each.


def _created(psi, factor):
    """Σ factor[p, …] a†_p … on a symmetric wavefunction."""
    result = np.multiply.outer(psi, factor)
    for last in range(psi.ndim, result.ndim):
        result = sum(np.moveaxis(result, last, k) for k in range(last + 1)) / math.sqrt(last + 1)
    return result


def _norm(vectors):
    return np.linalg.norm(functools.reduce(_created, vectors, np.ones(()))) ** 2


def _thermal_cases(spec, place, size, most):
    """(weight, the vectors of the photons) for each number state of a beam whose idler is traced out."""
    signal = _pair_amplitudes(spec, size)[0][:size, size:]
    ratios, modes = np.linalg.eigh(signal @ signal.conj().T)
    missed = 1 - spec.get("herald_efficiency", 1)
    herald = 1 - np.prod((1 - ratios) / (1 - missed * ratios))
    for n in range(most + 1):
        given = (1 - missed**n) / herald if spec.kind == "Heralded" else 1
        for chosen in itertools.combinations_with_replacement(np.flatnonzero(ratios > 1e-15), n):
            repeats = math.prod(math.factorial(chosen.count(k)) for k in set(chosen))
            yield (
                given * np.prod(1 - ratios) * ratios[list(chosen)].prod() / repeats,
                [place @ modes[:, k] for k in chosen],
            )


def _photon_cases(spec, tags, modes, size, spare):
    states = spec.get("states", [[1]] * len(tags))
    ensembles = [[np.kron(root, tag) for root in _roots(state, size)] for state, tag in zip(states, tags)]
    width = size * tags.shape[1] + spare
    for chance, pure in emitted_cases(spec.inputs, ensembles, spec.get("brightness", 1), spec.get("g2", 0)):
        lists = [[np.kron(modes[mode], vector[:width]) for mode, vector in photons] for photons in pure]
        norm = sum(map(_norm, lists))
        yield from ((chance / norm, vectors) for vectors in lists)


def spatial_states(specs, inputs, most, size=2):
    """For 0 to `most` photons, the density matrix of their inputs. Its trace is the probability of so many."""
    values, vectors = np.linalg.eigh(beam_gram(specs))
    all_tags, modes = iter((vectors * np.sqrt(values.clip(0)))[:, values > 1e-13]), np.eye(inputs)
    spare = sum(len(spec.inputs) for spec in specs if "g2" in spec)  # internal states for second photons
    pairs, laser, vacuum, mixtures = 0, 0, 1.0, []
    for spec in specs:
        tags = np.array([next(all_tags) for _ in spec.inputs])
        internal = [np.pad(np.kron(np.eye(size), tag[:, None]), [(0, spare), (0, 0)]) for tag in tags]
        place = np.hstack([np.kron(modes[:, [mode]], each) for mode, each in zip(spec.inputs, internal)])
        pairs, laser = pairs + np.zeros((len(place),) * 2), laser + np.zeros(len(place))
        if spec.kind == "Coherent":
            laser = laser + spec.args[1] * place @ _roots(spec.get("state", [1]), size)[0]
            vacuum *= math.exp(-(abs(spec.args[1]) ** 2) / 2)
        elif spec.kind in ("Pairs", "Squeezed"):
            amplitudes, factor = _pair_amplitudes(spec, size)
            pairs, vacuum = pairs + place @ amplitudes @ place.T, vacuum * factor
        elif spec.kind == "Photons":
            mixtures.append(list(_photon_cases(spec, tags, modes, size, spare)))
        else:
            mixtures.append(list(_thermal_cases(spec, place, size, most)))
    pure = [np.array(vacuum)]  # the series of exp(α a† + ½ B a†a†), by its number of photons
    for n in range(1, most + 1):
        pure.append((_created(pure[-1], laser) + (_created(pure[-2], pairs) if n > 1 else 0)) / n)
    states = [np.zeros((inputs**n,) * 2, complex) for n in range(most + 1)]
    for cases in itertools.product(*mixtures):
        weight, photons = math.prod(case[0] for case in cases), [vector for case in cases for vector in case[1]]
        for n, part in enumerate(pure[: max(most + 1 - len(photons), 0)], len(photons)):
            if weight and part.any():
                psi = functools.reduce(_created, photons, part).reshape((inputs, len(laser) // inputs) * n)
                psi = psi.transpose([*range(0, 2 * n, 2), *range(1, 2 * n, 2)]).reshape(inputs**n, -1)
                states[n] += weight * psi @ psi.conj().T
    return states


@functools.cache
def _projectors(inputs, n):
    shapes = {tuple(sorted(filter(None, c)))[::-1] for c in itertools.product(range(n + 1), repeat=n) if sum(c) == n}
    identity, orders = np.eye(inputs**n).reshape((inputs,) * n + (-1,)), list(itertools.permutations(range(n)))
    return {
        parts: sum(plain_character(parts, sigma) * identity.transpose(*sigma, n) for sigma in orders).reshape(
            inputs**n, -1
        )
        * (plain_character(parts, orders[0]) / len(orders))
        for parts in shapes
    }


def by_sector(matrix, specs, most, size=2):
    """{partition: {outcome: probability}} for up to `most` emitted photons, by projectors of the symmetric group."""
    outputs, inputs = matrix.shape
    values, vectors = np.linalg.eigh(np.eye(inputs) - matrix.conj().T @ matrix)
    dilated = np.vstack([matrix, (vectors * np.sqrt(values.clip(0))).conj().T[values > 1e-12]])
    result = {}
    for n, state in enumerate(spatial_states(specs, inputs, most, size)):
        circuit = functools.reduce(np.kron, [dilated] * n, np.ones((1, 1)))
        outcomes = [tuple(map(row.count, range(outputs))) for row in itertools.product(range(len(dilated)), repeat=n)]
        for parts, projector in _projectors(inputs, n).items():
            result[parts], rows = defaultdict(float), circuit @ projector
            for outcome, value in zip(outcomes, (rows @ state * rows.conj()).sum(axis=1).real.tolist()):
                result[parts][outcome] += value
    return result


# Any number of photons: the same kets with their idlers, and ⟨Π x^n⟩ as a Gaussian integral over Bargmann space.


class _Ket:
    """exp(½ B a†a† + α a†)|0⟩ over (beam, internal state). `rows` takes those to the outputs, and idlers to nothing."""

    def __init__(self, matrix, specs, size):
        blocks, laser, beams, self.heralds, count = [], [], [], [], itertools.count()
        for spec in specs:
            beams += [next(count) for _ in spec.inputs] + [-1] * (spec.kind in ("Heralded", "Thermal"))
            is_laser = spec.kind == "Coherent"
            blocks.append(np.zeros((size, size)) if is_laser else _pair_amplitudes(spec, size)[0])
            laser += list(spec.args[1] * _roots(spec.get("state", [1]), size)[0]) if is_laser else [0] * len(blocks[-1])
            if spec.kind == "Heralded":
                self.heralds.append((len(beams) - 1, spec.get("herald_efficiency", 1)))
        self.pairs, self.laser, self.size = block_diag(*blocks), np.array(laser), size
        columns = np.pad(matrix[:, [mode for spec in specs for mode in spec.inputs]], [(0, 0), (0, 1)])
        self.rows = np.repeat(columns[:, beams], size, axis=1)
        self.gram = np.kron(np.pad(beam_gram(specs), (0, 1))[np.ix_(beams, beams)], np.eye(size))

    def silences(self):
        """A click is 1 − silence: (sign, the diagonal that the idlers are weighed with)."""
        for silent in itertools.product((0, 1), repeat=len(self.heralds)):
            diagonal = np.ones(len(self.laser) // self.size)
            for is_silent, (beam, efficiency) in zip(silent, self.heralds):
                diagonal[beam] -= is_silent * efficiency
            yield (-1) ** sum(silent), np.diag(np.repeat(diagonal, self.size))


def photon_numbers(matrix, specs, size=2, grid=20):
    """{outcome: probability} without `Photons`, for light that all but never puts `grid` photons into one output."""
    ket, outputs = _Ket(matrix, specs, size), len(matrix)
    x = np.exp(2j * np.pi * np.indices((grid,) * outputs).reshape(outputs, -1).T / grid)
    seen, total = np.einsum("xk,kpq->xpq", 1 - x, ket.rows.conj()[:, :, None] * ket.rows[:, None] * ket.gram), 0
    bra, alpha = ket.pairs.conj(), ket.laser.conj()
    for sign, idlers in ket.silences():
        m = idlers - seen
        pairs, laser = m @ ket.pairs @ m.swapaxes(1, 2), m @ ket.laser
        kernel, shifted = np.eye(len(bra)) - pairs @ bra, laser + pairs @ alpha
        mean = np.linalg.solve(kernel, shifted[..., None])[..., 0]
        exponent = (mean @ alpha + ((alpha + mean @ bra) * laser).sum(axis=1)) / 2
        total = total + sign * np.exp(exponent) / np.sqrt(np.linalg.det(kernel))
    found = np.fft.fftn((total / total[0]).reshape((grid,) * outputs)).real / len(x)
    return {outcome: value for outcome, value in np.ndenumerate(found) if value > 1e-15}


@mpmath.workdps(90)
def click_probability(matrix, specs, clicks, size=1):
    """The same integral in 90 digits, summed over the subsets of the detectors that click."""
    ket, total, norm = _Ket(matrix, specs, size), 0, 0
    rows, gram, pairs, laser = (np.vectorize(mpmath.mpc)(a + 0j) for a in (ket.rows, ket.gram, ket.pairs, ket.laser))
    bra, alpha, effects = pairs.conj(), laser.conj(), [np.outer(row.conj(), row) * gram for row in rows]

    def integral(m):
        moved = m @ pairs @ m.T
        kernel = mpmath.matrix((np.eye(len(bra)) - moved @ bra).tolist())
        mean = np.array(list(mpmath.lu_solve(kernel, list(m @ laser + moved @ alpha)))) if ket.laser.any() else laser
        return mpmath.exp((mean @ alpha + (alpha + mean @ bra) @ m @ laser) / 2) / mpmath.sqrt(mpmath.det(kernel))

    for sign, idlers in ket.silences():
        norm += sign * integral(idlers)
        for free in itertools.product(*(range(click + 1) for click in clicks)):
            dark = sum(effect for effect, is_free in zip(effects, free) if not is_free)
            total += sign * (-1) ** (sum(clicks) - sum(free)) * integral(idlers - dark)
    return float((total / norm).real)
