"""Random SF programs, and their matrices according to SF's Gaussian backend."""

import numpy as np

from sfsun.plugin import sf
from tests import references as ref

ops = sf.ops


def build(modes, *steps):
    """Each step is an operation followed by its modes."""
    program = sf.Program(modes)
    with program.context as q:
        for operation, *wires in steps:
            operation | [q[wire] for wire in wires]
    return program


def run(program, name="sun", shots=1, **options):
    return sf.Engine(name, backend_options=options).run(program, shots=shots)


def random_program(modes, seed, *, prepare=None, every_gate=False, daggers=True, loss=True):
    """Without `every_gate`, only those that the Fock backend gets right."""
    random, program = np.random.default_rng(seed), sf.Program(modes)
    with program.context as q:
        if prepare:
            prepare(q)
        for _ in range(2):
            a, b = random.uniform(0.1, 3, 2).tolist()
            gates = [ops.Rgate(a), ops.Fouriergate(), ops.BSgate(a, b), ops.sMZgate(a, b)]
            gates += [ops.MZgate(b, a), ops.MZgate(0, a)] if every_gate else []
            gates = [gate.H if daggers and random.random() < 0.5 else gate for gate in gates]
            gates += [ops.Interferometer(ref.haar(min(modes, 3), seed))]
            gates += [ops.LossChannel(a / 3)] if loss else []
            gates += [ops.PassiveChannel(ref.lossy(2, 2, seed))] if loss and every_gate else []
            for k in random.permutation(len(gates)):
                chosen = random.permutation(modes)[: gates[k].ns]
                gates[k] | [q[mode] for mode in (chosen if every_gate else sorted(chosen))]
    return program


def gaussian_matrix(program):
    """A coherent state of amplitude 1 in an input leaves with that column as its amplitudes."""
    columns = []
    for mode in range(program.num_subsystems):
        probe = sf.Program(program.num_subsystems)
        with probe.context as q:
            ops.Coherent(1.0) | q[mode]
            for command in program.circuit:
                command.op | [q[wire.ind] for wire in command.reg]
        columns.append(sf.Engine("gaussian").run(probe, compile_options={"warn_connected": False}).state.displacement())
    return np.transpose(columns)
