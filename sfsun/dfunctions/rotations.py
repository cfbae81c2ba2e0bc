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
from sfsun.core.kernels import inlined, inner_kernel, kernel
from sfsun.core.lanes import LANES, load, prefetch, scratch, splat, store, times_i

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


# Many columns of D at once: a panel of them starts as unit vectors, and goes through the same stages.
#
# A panel has a row of `PANEL` complex numbers for each state. A row is live once it may be other than zero; until then
# it is skipped, and what it holds means nothing. All that can be done within a branch is done while that is in the
# cache.

_ROWS_AHEAD = 12  # of the result, fetched from memory while the rows before them are written

Panel = tuple[Array, ...]  # its rows and whether each is live; and room for a block's live rows, places and weights


@inner_kernel
def _rotate(blocks: Tables, first: int, last: int, rotations: Array, base: int, panel: Panel) -> None:
    """Blocks `first` to `last` of one rotation. Their matrices are in `rotations`, from `base` on."""
    _, block_members, block_kind, members, _, _, squares = blocks[:7]
    rows, live, gathered, present, weights = panel
    for block in range(np.uint64(first), np.uint64(last)):
        member, square = block_members[block], base + squares[np.uint64(block_kind[block])]
        size, count = block_members[block + np.uint64(1)] - member, 0
        if size == 2:
            upper, lower = members[np.uint64(member)], members[np.uint64(member + 1)]
            if live[np.uint64(upper)] and live[np.uint64(lower)]:
                _rotate_pair(rotations, square, rows, upper * ROW, lower * ROW)
                continue
        # Gather the block's live rows, and then write each of its rows as their combination.
        for a in range(size):
            state = members[np.uint64(member + a)]
            if live[np.uint64(state)]:
                for part in range(0, ROW, LANES):
                    store(gathered, count * ROW + part, load(rows, state * ROW + part))
                present[np.uint64(count)] = a
                count += 1
        for a in range(size if count else 0):
            target = members[np.uint64(member + a)]
            live[np.uint64(target)] = True
            if count == size:
                combine(rotations, square + a * size, size, gathered, 0, ROW, rows, target * ROW)
            else:
                for j in range(count):
                    weights[j] = rotations[np.uint64(square + a * size + present[j])]
                combine(weights, 0, count, gathered, 0, ROW, rows, target * ROW)


@inner_kernel
def _rotate_pair(rotations: Array, square: int, rows: Array, upper: int, lower: int) -> None:
    """The commonest block, in place."""
    a, b = splat(rotations[np.uint64(square)]), splat(rotations[np.uint64(square + 1)])
    c, d = splat(rotations[np.uint64(square + 2)]), splat(rotations[np.uint64(square + 3)])
    for part in range(0, ROW, LANES):
        x, y = load(rows, upper + part), load(rows, lower + part)
        store(rows, upper + part, a * x + b * y)
        store(rows, lower + part, c * x + d * y)


@inner_kernel
def _scale_row(factor: complex, rows: Array, start: int, out: Array, to: int) -> None:
    for part in range(0, ROW, LANES):
        numbers = load(rows, start + part)
        store(out, to + part, splat(factor.real) * numbers + splat(factor.imag) * times_i(numbers))


@inner_kernel
def _scale_rows(first: int, last: int, factors: Array, panel: Panel) -> None:
    """A diagonal, on the states `first` to `last`."""
    rows, live = panel[:2]
    for state in range(first, last):
        if live[np.uint64(state)]:
            _scale_row(factors[np.uint64(state)], rows, state * ROW, rows, state * ROW)


@inner_kernel
def _rotate_branch(blocks: Tables, branch: int, angles: Array, rotations: Array, base: int, panel: Panel) -> None:
    """The rotations of one level that stay within a branch. `angles` has an entry for each."""
    branch_blocks = blocks[0]
    for k in range(len(angles) - 1, -1, -1):
        if angles[k]:
            _rotate(blocks, branch_blocks[k, branch], branch_blocks[k, branch + 1], rotations, base, panel)


@inner_kernel
def _start(columns: Array, panel: Panel) -> None:
    rows, live = panel[:2]
    for state in range(len(live)):
        live[state] = False
    for state in columns:
        for part in range(0, ROW, LANES):
            store(rows, state * ROW + part, splat(0.0))
    for c, state in enumerate(columns):
        rows[state * ROW + 2 * c] = 1
        live[state] = True


@inner_kernel
def _write(wanted: Array, factors: Array, panel: Panel, out: Array, first: int, width: int) -> None:
    """Rows of the panel, through the last diagonal, to columns `first` on. `out` has two doubles to an entry."""
    rows, live, spare = panel[:3]
    for i, state in enumerate(wanted):
        to = i * out.shape[1] + 2 * first
        for part in range(0, ROW + LANES, LANES):
            prefetch(out, to + _ROWS_AHEAD * out.shape[1] + part)
        if not live[state]:
            for place in range(2 * width):
                out[i, np.uint64(2 * first + place)] = 0
        elif width == PANEL:
            _scale_row(factors[state], rows, state * ROW, out, to)
        else:
            _scale_row(factors[state], rows, state * ROW, spare, 0)
            for place in range(2 * width):
                out[i, np.uint64(2 * first + place)] = spare[place]


@kernel
def sweep_panels(
    start: int,
    stop: int,
    blocks: Tables,
    angles: Array,
    prepared: Prepared,
    wanted: Array,
    columns: Array,
    out: Array,
    halt: Array,
) -> None:
    """Panels `start` to `stop` of out = D[wanted][:, columns]."""
    branch_blocks, branch_states = blocks[0], blocks[-1]
    rotations, bases, factors = prepared
    stages, n, dim = factors.shape
    live = np.empty(dim, np.bool_)
    panel = scratch(dim * ROW), live, scratch(dim * ROW), np.empty(dim, np.int64), np.empty(dim)
    for first in range(start * PANEL, min(stop * PANEL, len(columns)), PANEL):
        width = min(PANEL, len(columns) - first)
        _start(columns[first : first + width], panel)
        for stage in range(stages):
            # U_(n−1) ⊕ 1, which keeps the branches apart.
            for branch in range(len(branch_states) - 1):
                low, high = branch_states[branch], branch_states[branch + 1]
                for level in range(n - 1 if live[low:high].any() else 0):
                    if halt[0]:
                        return
                    _rotate_branch(blocks, branch, angles[stage, level, :level], rotations, bases[stage, level], panel)
                    _scale_rows(low, high, factors[stage, level], panel)
            # R_(n−2), which mixes them.
            last_angles, base = angles[stage, n - 1], bases[stage, n - 1]
            if n > 1 and last_angles[n - 2]:
                _rotate(blocks, branch_blocks[n - 2, 0], branch_blocks[n - 2, -1], rotations, base, panel)
            # Φ R_0 … R_(n−3), branch by branch again. The last Φ of all is left to `_write`.
            for branch in range(len(branch_states) - 1):
                if halt[0]:
                    return
                _rotate_branch(blocks, branch, last_angles[: max(n - 2, 0)], rotations, base, panel)
                if stage < stages - 1:
                    _scale_rows(branch_states[branch], branch_states[branch + 1], factors[stage, n - 1], panel)
        _write(wanted, factors[-1, -1], panel, out.view(np.float64), first, width)


@kernel
def sweep_stack(
    start: int,
    stop: int,
    blocks: Tables,
    most: int,
    stages: Stages,
    wanted: Array,
    columns: Array,
    out: Array,
    halt: Array,
) -> None:
    """Matrices `start` to `stop` of a stack, each swept whole."""
    angles, diagonals = stages
    for m in range(start, stop):
        prepared = prepare(blocks, most, angles[m], diagonals[m], halt)
        sweep_panels(np.int64(0), len(columns), blocks, angles[m], prepared, wanted, columns, out[m], halt)
