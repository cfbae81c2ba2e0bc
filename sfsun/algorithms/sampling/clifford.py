"""One group of photons that interfere: Clifford and Clifford's algorithm on (output, internal state) pairs.

The circuit acts on one photon after another, in random order, and each time that photon's output is drawn given all the
others. Its amplitude is a permanent, with a column for each creation operator and a row for each photon:

    a photon at output k in the internal basis state α:      T[k, input of the column] · φ_column[α]
    a photon that waits in its input, found in the state χ:  ⟨χ|φ_column⟩ in the columns of that input

A waiting photon that is identical or orthogonal to each other one in its input drops out, with its column. Photons that
overlap partly in one input do not. Their states χ are measured first, and one that is lost waits for ever.
"""

from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.kernels import inner_kernel
from sfsun.core.lanes import LANES, STRIDE, Lanes, load, scratch, splat, store, times, total
from sfsun.core.permanents import LANE_ROWS, lane_weights, start_sums
from sfsun.detection.detectors import MAX_COUNT, Detectors

# What the detectors show while the photons of an event arrive, and whether the event can still be kept.
#
# Each heralding detector has a quota, and the free ones share one: a least and a most that they may show. A photon is
# spare unless it helps a quota to its least, and an event can afford as many as its arrivals exceed the sum of those.
# If it keeps to that, and no quota passes its most, all are met. So an event is given up at the first photon that dooms
# it.

LOST = -1  # in place of a detector
_FREE = 0  # the quota of the free detectors
_COUNTING = 0  # in place of a number of pixels


class Quotas(NamedTuple):
    """What a kept event needs.

    Of a rule that post-selects, only the bounds on its total are here. The rest needs the finished event.
    """

    pixels: Array  # of each detector; 1 for a click detector
    saturations: Array  # the most that each detector can show
    quota_of: Array  # each detector
    least: Array  # of each quota
    most: Array

    @classmethod
    def of(cls, detectors: Detectors) -> "Quotas":
        every = range(len(detectors.groups))
        heralding = [k for k in every if detectors.heralds[k] is not None]
        heralds = [detectors.heralds[k] for k in heralding]
        quota_of = np.full(len(every), _FREE, np.int64)
        quota_of[heralding] = 1 + np.arange(len(heralding))
        least, most = detectors.free_range
        return cls(
            pixels=np.array([detectors.pixel_count(k) or _COUNTING for k in every], np.int64),
            saturations=np.array([detectors.saturation(k) or MAX_COUNT for k in every], np.int64),
            quota_of=quota_of,
            least=np.array([least, *heralds], np.int64),
            most=np.array([min(most, MAX_COUNT), *heralds], np.int64),
        )


class Tally(NamedTuple):
    """The counts of the event that is under way."""

    shown: Array  # by each detector
    filled: Array  # into each quota
    spare: Array  # one number: how many more photons may be spare
    nanoseconds: Array  # one number: the work of all events so far, reckoned from their steps and not by a clock

    @classmethod
    def empty(cls, quotas: Quotas) -> "Tally":
        shown, filled, spare = (np.zeros(size, np.int64) for size in (len(quotas.pixels), len(quotas.least), 1))
        return cls(shown, filled, spare, np.zeros(1))


@inner_kernel
def begin(arrivals: int, quotas: Quotas, tally: Tally) -> None:
    """For an event of so many photons and dark counts."""
    tally.spare[0] = arrivals
    for quota in range(len(tally.filled)):
        tally.filled[quota] = 0
        tally.spare[0] -= quotas.least[quota]
    for detector in range(len(tally.shown)):
        tally.shown[detector] = 0


@inner_kernel
def record(detector: int, quotas: Quotas, tally: Tally, random: np.random.Generator) -> bool:
    """One photon or dark count. Returns whether the event can still be kept."""
    if detector != LOST and tally.shown[detector] < quotas.saturations[detector]:
        pixels, fired = quotas.pixels[detector], tally.shown[detector]
        if pixels == _COUNTING or fired == 0 or random.random() * pixels >= fired:  # it meets no pixel that has fired
            quota = quotas.quota_of[detector]
            tally.shown[detector] += 1
            tally.filled[quota] += 1
            if tally.filled[quota] <= quotas.least[quota]:
                return True
            if tally.filled[quota] > quotas.most[quota]:
                return False
    tally.spare[0] -= 1
    return tally.spare[0] >= 0


# All the permanents that one turn of the sampler needs, in one pass of Glynn's formula.
#
# The signs of m equal rows enter only by their sum m − 2v, which C(m, v) sign patterns have. So photons that leave by
# one output cost m + 1 terms together, and not 2^m.

WIDEST = 64  # columns; a permanent that wide takes centuries

# Where each kind of number lies in `Space.vectors`: a complex vector for every column.
_SPAN = STRIDE * (WIDEST + 11)  # addresses that differ by a power of 2 would compete for the cache
_SUMS = 0  # the signed sum of the column
_OUTER = _SPAN  # the product of the sums between the column and the nearer edge of the matrix
_RESULTS = 2 * _SPAN


class Space(NamedTuple):
    """Room to work in. The integers describe each distinct row beyond those whose signs the lanes hold."""

    vectors: Array
    rows: Array  # its place in the matrix
    copies: Array  # m
    negative: Array  # v
    direction: Array  # of v's next step, ±1

    @classmethod
    def empty(cls) -> "Space":
        return cls(scratch.py_func(3 * _SPAN), *np.zeros((4, WIDEST), np.int64))


@inner_kernel
def minors(matrix: Array, labels: Array, rows: int, space: Space, out: Array, stopped: Array) -> int:
    """out[j] ∝ the permanent of matrix[:rows, :rows + 1] without column j. Returns the number of terms that it took.

    Rows with equal `labels` are equal.
    """
    if rows == 0:
        out[0] = 1
        return 0
    columns, vectors = rows + 1, space.vectors
    distinct = _merge_rows(labels, rows, space)
    start_sums(matrix, rows, columns, 0, vectors)
    for at in range(_RESULTS, _RESULTS + STRIDE * columns, LANES):
        store(vectors, at, splat(0.0))

    terms, weight, row, change = 0, 1.0, np.int64(0), 0.0  # the weight is Π (−1)^v C(m, v)
    while not stopped[0]:
        _add_term(matrix, row, splat(change), columns, weight, vectors)
        terms += 1
        # A Gray code: the first v that can go on in its direction does, and those before it turn round.
        k = 0
        while k < distinct and not 0 <= space.negative[k] + space.direction[k] <= space.copies[k]:
            space.direction[k] *= -1
            k += 1
        if k == distinct:
            break
        m, v, step = space.copies[k], space.negative[k], space.direction[k]
        weight = -weight * (m - v) / (v + 1) if step > 0 else -weight * v / (m - v + 1)
        space.negative[k] = v + step
        row, change = space.rows[k], -2.0 * step

    signs = lane_weights(rows)
    for j in range(columns):
        re, im = _load(vectors, _RESULTS + STRIDE * j)
        out[j] = complex(total(re * signs), total(im * signs))
    return terms


@inner_kernel
def _merge_rows(labels: Array, rows: int, space: Space) -> int:
    """Lists the distinct rows, with all signs positive, and returns their number."""
    distinct = 0
    for row in range(LANE_ROWS, rows):
        k = 0
        while k < distinct and labels[space.rows[k]] != labels[row]:
            k += 1
        if k == distinct:
            space.rows[k], space.copies[k], space.negative[k], space.direction[k] = row, 0, 0, 1
            distinct += 1
        space.copies[k] += 1
    return distinct


@inner_kernel
def _add_term(matrix: Array, row: int, change: Lanes, columns: int, weight: float, vectors: Array) -> None:
    """Moves the sums by `change` times a row, and adds weight · Π_{i≠j} sum_i to each result j.

    One running product starts from each edge, so that neither waits for the other, and they cross in the middle.
    """
    half, last = columns // 2, columns - 1
    left_re, left_im, right_re, right_im = splat(weight), splat(0.0), splat(1.0), splat(0.0)
    for j in range(half):
        left_re, left_im = _inwards(matrix, row, change, j, left_re, left_im, vectors)
        right_re, right_im = _inwards(matrix, row, change, last - j, right_re, right_im, vectors)
    if columns % 2:
        beyond_re, beyond_im = _inwards(matrix, row, change, half, left_re, left_im, vectors)
        right_re, right_im = _outwards(half, right_re, right_im, vectors)
        left_re, left_im = beyond_re, beyond_im
    for j in range(half - 1, -1, -1):
        left_re, left_im = _outwards(last - j, left_re, left_im, vectors)
        right_re, right_im = _outwards(j, right_re, right_im, vectors)


@inner_kernel
def _inwards(
    matrix: Array, row: int, change: Lanes, j: int, re: Lanes, im: Lanes, vectors: Array
) -> tuple[Lanes, Lanes]:
    """The first product to reach column j leaves its value there, and takes up the column's new sum."""
    entry = matrix[np.uint64(row), np.uint64(j)]  # unsigned indices spare Numba's test for wrapping
    sum_re, sum_im = _load(vectors, _SUMS + STRIDE * j)
    sum_re, sum_im = sum_re + change * splat(entry.real), sum_im + change * splat(entry.imag)
    _store(vectors, _SUMS + STRIDE * j, sum_re, sum_im)
    _store(vectors, _OUTER + STRIDE * j, re, im)
    return times(re, im, sum_re, sum_im)


@inner_kernel
def _outwards(j: int, re: Lanes, im: Lanes, vectors: Array) -> tuple[Lanes, Lanes]:
    """The second product to reach column j holds all the sums that the first did not."""
    outer_re, outer_im = _load(vectors, _OUTER + STRIDE * j)
    old_re, old_im = _load(vectors, _RESULTS + STRIDE * j)
    _store(
        vectors, _RESULTS + STRIDE * j, old_re + outer_re * re - outer_im * im, old_im + outer_re * im + outer_im * re
    )
    sum_re, sum_im = _load(vectors, _SUMS + STRIDE * j)
    return times(re, im, sum_re, sum_im)


@inner_kernel
def _load(vectors: Array, at: int) -> tuple[Lanes, Lanes]:
    return load(vectors, at), load(vectors, at + LANES)


@inner_kernel
def _store(vectors: Array, at: int, re: Lanes, im: Lanes) -> None:
    store(vectors, at, re)
    store(vectors, at + LANES, im)


# The turns of one group of photons.

UNMEASURED = -1  # in place of a state χ
PACKET, MEASURED, ARRIVES = range(3)  # what is known of each member of a group

# Measured times, in nanoseconds.
TURN_TIME = 130.0
TERM_TIME = 6.0  # for one column in one term of the permanents
PRODUCT_TIME = 2.0  # for one column and one internal state, row, or vector of outputs


class Optics(NamedTuple):
    """The loss is among the outputs, so the inputs' columns are orthonormal."""

    amplitudes: Array  # [input, real or imaginary part, output], padded to whole vectors of outputs
    detector_of: Array  # each output
    input_of: Array  # each packet
    states: Array  # [packet, α]: φ. The rows after the packets' are the states χ.


class Board(NamedTuple):
    """Room to work in: the permanent's matrix, and what its rows and columns stand for."""

    matrix: Array
    labels: Array  # of each row: k · rank + α, or −1 − j while member j waits
    packets: Array  # of each column
    leaders: Array  # of each column: the first with the same input
    minors: Array  # of each column
    factors: Array  # of each leader
    order: Array  # the members, by their turns
    weights: Array  # of the outputs, or of the internal basis states
    space: Space

    @classmethod
    def empty(cls, optics: Optics) -> "Board":
        labels, packets, leaders, order = np.zeros((4, WIDEST), np.int64)
        matrix, minors, factors = (np.zeros(shape, np.complex128) for shape in ((WIDEST, WIDEST), WIDEST, WIDEST))
        weights = scratch.py_func(max(len(optics.detector_of), optics.states.shape[1]))
        return cls(matrix, labels, packets, leaders, minors, factors, order, weights, Space.empty())


@inner_kernel
def interfere(
    members: Array,
    count: int,
    optics: Optics,
    board: Board,
    quotas: Quotas,
    tally: Tally,
    random: np.random.Generator,
    stopped: Array,
) -> bool:
    """Sends `members[:count]` through the circuit and records them. Returns whether the event can still be kept."""
    outputs, rank = len(optics.detector_of), optics.states.shape[1]
    size = _seat_measured(members, count, optics, board)
    for j in range(count):  # Fisher and Yates's shuffle
        other = int(random.random() * (j + 1))
        board.order[j] = board.order[other]
        board.order[other] = j

    for turn in range(count):
        j = board.order[turn]
        if not members[j, ARRIVES]:
            continue
        if members[j, MEASURED] == UNMEASURED:
            _add_column(members[j, PACKET], size, optics, board)
            size += 1
        else:
            _remove_row(-1 - j, size, board)
        row = size - 1  # this photon's, along which the permanent is expanded
        terms = minors(board.matrix, board.labels, row, board.space, board.minors, stopped)
        if stopped[0]:
            return False
        output, alpha = _draw_place(size, optics, board, random)
        board.labels[row] = output * rank + alpha
        for column in range(size):
            board.matrix[row, column] = _amplitude(optics, board.packets[column], output, alpha)

        products = size + rank + outputs // LANES
        tally.nanoseconds[0] += TURN_TIME + size * (TERM_TIME * terms + PRODUCT_TIME * products)
        if not record(optics.detector_of[output], quotas, tally, random):
            return False
    return True


@inner_kernel
def _amplitude(optics: Optics, packet: int, output: int, alpha: int) -> complex:
    mode = optics.input_of[packet]
    spatial = complex(optics.amplitudes[mode, 0, output], optics.amplitudes[mode, 1, output])
    return spatial * optics.states[packet, alpha]


@inner_kernel
def _seat_measured(members: Array, count: int, optics: Optics, board: Board) -> int:
    """Gives a column and a row to each member whose state was measured, and returns their number."""
    size = np.int64(0)  # a plain 0 would compile `_add_column` twice
    for j in range(count):
        if members[j, MEASURED] != UNMEASURED:
            board.labels[size] = -1 - j
            _add_column(members[j, PACKET], size, optics, board)
            size += 1
    for row in range(size):
        found = members[-1 - board.labels[row], MEASURED]
        for column in range(size):
            overlap = 0j
            if board.leaders[column] == board.leaders[row]:
                for alpha in range(optics.states.shape[1]):
                    overlap += optics.states[found, alpha].conjugate() * optics.states[board.packets[column], alpha]
            board.matrix[row, column] = overlap
    return int(size)


@inner_kernel
def _add_column(packet: int, column: int, optics: Optics, board: Board) -> None:
    """With its entries in the rows that the matrix has so far, which are as many as its columns."""
    board.packets[column] = packet
    leader = 0
    while optics.input_of[board.packets[leader]] != optics.input_of[packet]:
        leader += 1
    board.leaders[column] = leader
    for row in range(column):
        label, rank = board.labels[row], optics.states.shape[1]
        board.matrix[row, column] = 0j if label < 0 else _amplitude(optics, packet, label // rank, label % rank)


@inner_kernel
def _remove_row(label: int, size: int, board: Board) -> None:
    """The last row takes its place."""
    last = size - 1
    for row in range(last):
        if board.labels[row] == label:
            board.labels[row] = board.labels[last]
            for column in range(size):
                board.matrix[row, column] = board.matrix[last, column]


@inner_kernel
def _draw_place(size: int, optics: Optics, board: Board, random: np.random.Generator) -> tuple[int, int]:
    """(k, α), with the amplitude Σ_input T[k, input] f_input(α).

    T has orthonormal columns, so α alone has the weight Σ |f_input(α)|², and the output is drawn given α.
    """
    outputs, rank, alpha = len(optics.detector_of), optics.states.shape[1], 0
    if rank > 1:
        for state in range(rank):
            board.weights[state] = _sum_by_input(state, size, optics, board)
        alpha = _draw(board.weights, rank, random)
    _sum_by_input(alpha, size, optics, board)
    for k in range(0, outputs, LANES):
        re = im = splat(0.0)
        for column in range(size):
            at, factor = 2 * outputs * optics.input_of[board.packets[column]] + k, board.factors[column]
            path_re, path_im = load(optics.amplitudes, at), load(optics.amplitudes, at + outputs)
            term_re, term_im = times(path_re, path_im, splat(factor.real), splat(factor.imag))
            re, im = re + term_re, im + term_im
        store(board.weights, k, re * re + im * im)
    return _draw(board.weights, outputs, random), alpha


@inner_kernel
def _sum_by_input(alpha: int, size: int, optics: Optics, board: Board) -> float:
    """Puts f_input(α) = Σ minor · φ[α] over an input's columns at their leader, and returns Σ |f|²."""
    for column in range(size):
        board.factors[column] = 0
        board.factors[board.leaders[column]] += board.minors[column] * optics.states[board.packets[column], alpha]
    norm = 0.0
    for column in range(size):
        norm += board.factors[column].real ** 2 + board.factors[column].imag ** 2
    return norm


@inner_kernel
def _draw(weights: Array, count: int, random: np.random.Generator) -> int:
    """An index with a probability in proportion to its weight; whatever the rounding, never one of weight 0."""
    whole = 0.0
    for k in range(count):
        whole += weights[k]
    left, chosen = random.random() * whole, 0
    for k in range(count):
        if weights[k] > 0:
            chosen = k
            left -= weights[k]
            if left < 0:
                break
    return chosen
