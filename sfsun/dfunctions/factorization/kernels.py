"""A matrix as neighbouring rotations, their matrices in an irrep, and their sweep over single vectors.

A unitary is U_n = Φ R_0 R_1 … R_(n−2) (U_(n−1) ⊕ 1), with Φ diagonal and R_k = [[cos, −sin], [sin, cos]] on sites
(k, k + 1). Unrolled, that is a stage: for each level from 0 up, the rotations level − 1 down to 0, then a diagonal.
A general matrix has two stages, with its singular values in the first diagonal of the second.

With X = C(k, k + 1) + C(k + 1, k) and P = diag(i^height), a rotation is P exp(iθX) P⁻¹ in every irrep.

A kernel returns early, with its work undone, once `halt[0]` is set.
"""

import cmath
import math

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.jit import inlined, inner_kernel, kernel
from sfsun.core.lanes import LANES, load, scratch, splat, store

PANEL = 2 * LANES  # columns swept together
ROW = 2 * PANEL  # doubles in a panel's row
_QUARTER_TURNS = np.array([1, 1j, -1, -1j])

Tables = tuple[Array, ...]  # `Blocks` as a plain tuple, which Numba takes in a fraction of the time
Stages = tuple[Array, Array]  # angles and diagonals, from `factorize`
Prepared = tuple[Array, Array, Array]  # rotations, where each level's start, and factors; from `prepare`


@kernel
def factorize(unitaries: Array) -> Stages:
    """Angles [matrix, stage, level, k] and diagonals [matrix, stage, level, site] of a stack [matrix, stage, n, n]."""
    angles = np.zeros(unitaries.shape)
    diagonals = np.ones(unitaries.shape, np.complex128)
    n = unitaries.shape[2]
    u = np.empty((n, n), np.complex128)
    for m in range(len(unitaries)):
        for stage in range(unitaries.shape[1]):
            for i in range(n):
                for j in range(n):
                    u[i, j] = unitaries[m, stage, i, j]
            for level in range(n - 1, -1, -1):
                for i in range(level + 1):
                    if u[i, level] != 0:
                        diagonals[m, stage, level, i] = phase = cmath.rect(1.0, cmath.phase(u[i, level]))
                        for j in range(level + 1):
                            u[i, j] *= phase.conjugate()
                for k in range(level):
                    angles[m, stage, level, k] = angle = math.atan2(-abs(u[k, level]), abs(u[k + 1, level]))
                    cos, sin = math.cos(angle), math.sin(angle)
                    for j in range(level + 1):
                        u[k, j], u[k + 1, j] = cos * u[k, j] + sin * u[k + 1, j], cos * u[k + 1, j] - sin * u[k, j]
    return angles, diagonals


@kernel
def _fill_powers(diagonal: Array, powers: Array) -> None:
    """powers[site, count] = diagonal[site]^count."""
    for site in range(len(diagonal)):
        powers[site, 0] = 1
        for count in range(1, powers.shape[1]):
            powers[site, count] = powers[site, count - 1] * diagonal[site]


@inlined
def _diagonal_entry(powers: Array, counts: Array, state: int) -> complex:
    value = 1.0 + 0j
    for site in range(len(powers)):
        value *= powers[site, counts[state, site]]
    return value


@kernel
def _fill_turns(angle: float, turns: Array) -> None:
    """exp(i · angle · j) at index j, where negative j count from the end."""
    for j in range(len(turns) // 2 + 1):
        turns[j] = cmath.rect(1.0, angle * j)
        turns[-j] = turns[j].conjugate()


@inner_kernel
def combine(weights: Array, first: int, count: int, rows: Array, start: int, stride: int, out: Array, to: int) -> None:
    """Σ_j weights[first + j] · (the 32 doubles of `rows` from start + j · stride)."""
    a = b = c = d = splat(0.0)
    for j in range(count):
        weight, row = splat(weights[np.uint64(first + j)]), start + j * stride
        a, b = a + weight * load(rows, row), b + weight * load(rows, row + LANES)
        c, d = c + weight * load(rows, row + 2 * LANES), d + weight * load(rows, row + 3 * LANES)
    store(out, to, a)
    store(out, to + LANES, b)
    store(out, to + 2 * LANES, c)
    store(out, to + 3 * LANES, d)


@kernel
def prepare(blocks: Tables, most: int, angles: Array, diagonals: Array, halt: Array) -> Prepared:
    """For one matrix: every rotation's blocks as dense real matrices, in order of use, and D of every diagonal."""
    _, _, _, _, site_kinds, lines, squares, eigenvalues, eigenvectors, heights, _, counts, _ = blocks
    (dim, n), stages = counts.shape, len(angles)
    room = 0
    for level in range(n):
        room += squares[site_kinds[level]]
    rotations, factors = np.empty(stages * room), np.empty((stages, n, dim), np.complex128)
    powers, turns = np.empty((n, most + 1), np.complex128), np.empty(2 * most + 1, np.complex128)
    mixed, weights, piece = np.empty(dim), np.empty(dim), scratch(ROW)
    base, bases = 0, np.empty((stages, n), np.int64)
    for stage in range(stages):
        for level in range(n):
            bases[stage, level] = base
            for k in range(level):
                _fill_turns(angles[stage, level, k], turns)
                for kind in range(site_kinds[k], site_kinds[k + 1]):
                    line, size, square = lines[kind], lines[kind + 1] - lines[kind], squares[kind]
                    # The cosine links states an even height apart, the sine the others: one product serves both.
                    for j in range(size):
                        turn = turns[eigenvalues[line + j]]
                        mixed[j] = turn.real + turn.imag
                    for a in range(size):
                        if halt[0]:
                            return rotations, bases, factors
                        for j in range(size):
                            weights[j] = eigenvectors[np.uint64(square + j * size + a)] * mixed[j]
                        for start in range(a, size, ROW):
                            combine(weights, 0, size, eigenvectors, square + start, size, piece, 0)
                            for b in range(start, min(start + ROW, size)):
                                # P contributes i^gap, which with the sine's i is a sign of period 4 in the gap.
                                gap = heights[line + a] - heights[np.uint64(line + b)]
                                entry = piece[np.uint64(b - start)]
                                rotations[np.uint64(base + square + a * size + b)] = entry * (1 - ((1 + gap) & 2))
                                rotations[np.uint64(base + square + b * size + a)] = entry * (1 - ((1 - gap) & 2))
            base += squares[site_kinds[level]]
            _fill_powers(diagonals[stage, level], powers)
            for state in range(dim):
                factors[stage, level, state] = _diagonal_entry(powers, counts, state)
    return rotations, bases, factors


@kernel
def sweep_vectors(
    start: int, stop: int, blocks: Tables, most: int, stages: Stages, low: int, high: int, vectors: Array, halt: Array
) -> None:
    """Apply D in place to vectors[matrix, vector], numbered flat, in each block's eigenbasis.

    Only entries `low` to `high` come out right: the last rotations skip the blocks that cannot reach them.
    """
    branch_blocks, block_members, block_kind, members, _, lines, squares = blocks[:7]
    eigenvalues, eigenvectors, heights, families, counts = blocks[7:12]
    angles, diagonals = stages
    dim, n = counts.shape
    powers, turns = np.empty((n, most + 1), np.complex128), np.empty(2 * most + 1, np.complex128)
    x_re, x_im, y_re, y_im = np.empty(dim), np.empty(dim), np.empty(dim), np.empty(dim)
    for job in range(start, stop):
        m = job // vectors.shape[1]
        vector = vectors[m, job % vectors.shape[1]]
        for stage in range(angles.shape[1]):
            for level in range(n):
                last = level == n - 1 and stage == angles.shape[1] - 1
                for k in range(level - 1, -1, -1):
                    if halt[0]:
                        return
                    if not angles[m, stage, level, k]:
                        continue
                    _fill_turns(angles[m, stage, level, k], turns)
                    for block in range(branch_blocks[k, 0], branch_blocks[k, -1]):
                        member, kind = block_members[block], block_kind[block]
                        if last and not families[k, low] <= families[k, members[member]] <= families[k, high]:
                            continue
                        line, size = lines[kind], lines[kind + 1] - lines[kind]
                        empty = True
                        for a in range(size):
                            empty &= vector[np.uint64(members[np.uint64(member + a)])] == 0
                        if empty:
                            continue
                        # x = P⁻¹ vector;  y = Σ_j eigenvector_j · exp(iθ eigenvalue_j) · (eigenvector_j · x);  P y
                        for a in range(size):
                            value = vector[members[member + a]] * _QUARTER_TURNS[-heights[line + a] & 3]
                            x_re[a], x_im[a], y_re[a], y_im[a] = value.real, value.imag, 0.0, 0.0
                        for j in range(size):
                            row, re, im = np.uint64(squares[kind] + j * size), 0.0, 0.0
                            for a in range(size):
                                re += eigenvectors[row + np.uint64(a)] * x_re[a]
                                im += eigenvectors[row + np.uint64(a)] * x_im[a]
                            value = complex(re, im) * turns[eigenvalues[line + j]]
                            for a in range(size):
                                y_re[a] += eigenvectors[row + np.uint64(a)] * value.real
                                y_im[a] += eigenvectors[row + np.uint64(a)] * value.imag
                        for a in range(size):
                            vector[members[member + a]] = (
                                complex(y_re[a], y_im[a]) * _QUARTER_TURNS[heights[line + a] & 3]
                            )
                _fill_powers(diagonals[m, stage, level], powers)
                for state in range(low if last else 0, high + 1 if last else dim):
                    if vector[state] != 0:
                        vector[state] *= _diagonal_entry(powers, counts, state)
