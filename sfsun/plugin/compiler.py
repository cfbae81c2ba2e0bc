"""The "sun" compiler. It decomposes nothing, so the backend sees each gate's own parameters, dagger and matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sfsun.bosons.state import BosonState
from sfsun.circuits import operations
from sfsun.circuits.operations import read_command, refuse_time_domain
from sfsun.core import arguments, external
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.external import SFObject
from sfsun.core.limits import MAX_PHOTONS
from sfsun.irreps.irrep import BasisState, as_state, require_polynomial
from sfsun.irreps.partitions import padded
from sfsun.light.overlaps import internal_state
from sfsun.plugin.backend import SunBackend, check_run_options

# The preparations that SF lacks. Their parameters are 2-D arrays, which SF can print and save.

Preparation: SFObject = external.strawberryfields().ops.Preparation


class Photon(Preparation):
    """An operation that prepares photons with an internal state in one mode.

    Args:
        state: A vector or a density matrix. Shorter states are padded with zeros, and photons from `Fock` and `Ket`
            have the state [1, 0, …].
        n: The number of photons, which all have that state.

    >>> from sfsun.plugin import sf
    >>> program = sf.Program(2)
    >>> with program.context as q:
    ...     _ = Photon([1, 0]) | q[0], Photon([0, 1]) | q[1]
    ...     _ = sf.ops.BSgate() | (q[0], q[1])
    >>> round(sf.Engine("sun").run(program).state.fock_prob([1, 1]), 12)
    0.5
    """

    def __init__(self, state: ArrayLike, n: int = 1) -> None:
        super().__init__([np.atleast_2d(internal_state("state", state)), arguments.integer("n", n, 0, MAX_PHOTONS)])


class IrrepState(Preparation):
    """Prepares a state of bosons with internal labels, on as many modes as it has sites.

    Args:
        state: A canonical basis state, for its boson realization, or any `BosonState`. Species k is internal state k.

    >>> import sfsun
    >>> program = sf.Program(2)
    >>> with program.context as q:
    ...     _ = IrrepState(sfsun.BosonState({((1, 0), (0, 1)): 1, ((0, 1), (1, 0)): -1})) | q
    >>> round(sf.Engine("sun").run(program).state.sectors([1, 1])[1, 1], 12)
    1.0
    """

    def __new__(cls, state: object = None) -> IrrepState:
        return super().__new__(Bosons if isinstance(state, BosonState) else cls)

    def __init__(self, state: BasisState | BosonState) -> None:
        if isinstance(state, BosonState):
            self.ns, terms = state.sites, state.amplitudes
            super().__init__([np.array(list(terms)).reshape(len(terms), -1), np.array([list(terms.values())])])
            return
        require_polynomial(as_state("state", state, ", or a BosonState").irrep, "boson state")
        self.ns = state.irrep.n
        super().__init__([np.array([padded(row, self.ns) for row in state.pattern]), np.array([state.irrep.chain])])


class Bosons(IrrepState):
    """SF saves an operation by the name of its class. This one has a row of occupations for each amplitude."""


# The compiler.

sf = external.strawberryfields()
Command: SFObject = sf.program_utils.Command
Compiler: SFObject = sf.compilers.Compiler
Operation: SFObject = sf.ops.Operation
CircuitError: SFObject = sf.program_utils.CircuitError


class _Unsupported(SfsunError, CircuitError):
    """Both what sfsun raises for bad input and what SF's compilers raise."""


class _Opening(NamedTuple):
    """What the backend is told of a program before its first operation; the engine itself tells it nothing."""

    prepares: frozenset[int]
    options: Mapping[str, object]


class _Direct(Operation):
    """Mixed into an operation's own class, to hand it to the backend untouched and keep SF from merging it."""

    plain: type  # the class that it is mixed into
    where = "An operation"
    opening: _Opening | None = None

    def apply(self, reg: Sequence[SFObject], backend: SFObject, **run_options: SFObject) -> Array | None:
        if not isinstance(backend, SunBackend):
            return super().apply(reg, backend, **run_options)
        if self.opening:
            check_run_options(run_options)
            backend.begin_program(*self.opening)
        operation = read_command(self, [ref.ind for ref in reg], self.where, self._measured(backend.results))
        samples = backend.apply(operation, run_options.get("shots", 1))
        if samples is not None:
            for ref, column in zip(reg, samples.T):
                ref.val = column
        return samples

    def merge(self, other: SFObject) -> NoReturn:
        raise sf.program_utils.MergeFailure("The sun backend multiplies gates itself.")

    def __reduce__(self) -> tuple[object, ...]:
        """For pickle and copy, which cannot find a class that was made on the spot."""
        return _blank, (self.plain,), vars(self)

    def _measured(self, results: Mapping[int, int]) -> dict[str, int]:
        """From the backend's own record, since between programs the engine gives the results to the wrong modes."""
        modes = {ref.ind for ref in self.measurement_deps}
        if results and (missing := modes - results.keys()):
            raise SfsunError(f"{self.where}: it depends on the result of mode {min(missing)}. Measure that mode first.")
        return {f"q{mode}": results[mode] for mode in modes & results.keys()}


@cache
def _direct_class(plain: type) -> type:
    """It has the name of the plain class, by which SF saves, prints and compares operations."""
    return type(plain.__name__, (_Direct, plain), {"plain": plain})


def _blank(plain: type) -> SFObject:
    return object.__new__(_direct_class(plain))


def _direct(op: SFObject, where: str) -> _Direct:
    """A copy of the operation, which keeps its place in the user's program if it is compiled again."""
    direct = _blank(op.plain if isinstance(op, _Direct) else type(op))
    direct.__dict__.update({"where": where} | vars(op), opening=None)
    return direct


class _Link(_Direct):
    """Spans all modes while SF looks for disconnected parts, to spare users a warning that does not concern them."""

    ns = None


class _Registers(dict[int, SFObject]):
    """The engine looks up a register for each shot of the run before, and so for more than there are."""

    def __missing__(self, index: int) -> SFObject:
        return sf.program_utils.RegRef(index)


class SunCompiler(Compiler):
    """Refuses what the backend cannot do, and moves the final measurements to the end."""

    short_name = "sun"
    interactive = True
    primitives = frozenset({*operations.GATES, *operations.PREPARATIONS, *operations.MEASUREMENTS})
    decompositions = frozenset[str]()

    def decompose(self, seq: Sequence[SFObject]) -> list[SFObject]:
        commands = []
        for number, command in enumerate(seq):
            try:
                operations.supported(_name(command))
            except SfsunError as error:
                raise _Unsupported(f"Operation {number}: {error}") from None
            commands.append(Command(_direct(command.op, f"Operation {number}"), command.reg))
        registers = {ref.ind: ref for command in seq for ref in command.reg}
        return [Command(_Link([]), list(registers.values())), *commands] if commands else []

    def compile(self, seq: Sequence[SFObject], registers: Sequence[SFObject]) -> list[SFObject]:
        """Measurements that nothing waits for go last, post-selections first, so that one draw serves them all."""
        kept: list[SFObject] = []
        final: list[SFObject] = []
        needed_later: set[int] = set()
        for command in reversed(seq):
            if isinstance(command.op, _Link):
                continue
            modes = {ref.ind for ref in command.reg}
            if _name(command) in operations.MEASUREMENTS and not modes & needed_later:
                final.append(command)
            else:
                kept.append(command)
            needed_later |= modes | {ref.ind for ref in command.op.measurement_deps}
        kept.reverse()
        final.reverse()
        return kept + sorted(final, key=lambda command: command.op.select is None)

    def update_params(self, program: SFObject, device: SFObject) -> None:
        """SF's last step of compiling, and the only one that sees the program as a whole."""
        refuse_time_domain(program)
        program.reg_refs = _Registers(program.reg_refs)
        preparations = [command for command in program.circuit if _name(command) in operations.PREPARATIONS]
        prepares = frozenset(ref.ind for command in preparations for ref in command.reg)
        if program.circuit:
            program.circuit[0].op.opening = _Opening(prepares, program.backend_options)


def _name(command: SFObject) -> str:
    return type(command.op).__name__


# From here on, `sf.Engine("sun")` works.
sf.backends.local_backends[SunBackend.short_name] = SunBackend
sf.compilers.compiler_db[SunCompiler.short_name] = SunCompiler
