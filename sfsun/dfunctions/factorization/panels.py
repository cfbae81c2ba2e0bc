"""Many columns of D at once: a panel of them starts as unit vectors, and goes through the stages of `kernels`.

A panel has a row of `PANEL` complex numbers for each state. A row is live once it may be other than zero; until then it
is skipped, and what it holds means nothing. All that can be done within a branch is done while that is in the cache.
"""

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.jit import inner_kernel, kernel
from sfsun.core.lanes import LANES, load, prefetch, scratch, splat, store, times_i
from sfsun.dfunctions.factorization.kernels import PANEL, ROW, Prepared, Stages, Tables, combine, prepare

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
