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

from sfsun.algorithms.sampling.minors import WIDEST, Space, minors
from sfsun.algorithms.sampling.tally import Quotas, Tally, record
from sfsun.core.arguments import Array
from sfsun.core.jit import inner_kernel
from sfsun.core.lanes import LANES, load, scratch, splat, store, times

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
    """An index with a chance in proportion to its weight; whatever the rounding, never one of weight 0."""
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
