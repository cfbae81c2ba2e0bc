"""The "sun" compiler. It decomposes nothing, so the backend sees each gate's own parameters, dagger and matrix."""

from collections.abc import Sequence
from typing import Any

from sfsun import host
from sfsun.circuits import operations
from sfsun.circuits.programs import read_command
from sfsun.errors import SfsunError

sf = host.strawberryfields()
Compiler: Any = sf.compilers.Compiler
Operation: Any = sf.ops.Operation
CircuitError: Any = sf.program_utils.CircuitError


class _Unsupported(SfsunError, CircuitError):
    """Both what sfsun raises for bad input and what SF's compilers raise."""


class _Whole(Operation):
    """Hands an operation to the backend untouched, and keeps SF's optimiser from merging it."""

    def __init__(self, original: Any, where: str) -> None:
        super().__init__(original.p if original else [])
        self.original, self.where, self.ns = original, where, None
        self.select = getattr(original, "select", None)  # the engine looks for it

    def __str__(self) -> str:
        return str(self.original)

    def apply(self, reg: Sequence[Any], backend: Any, shots: int | None = 1, **_: Any) -> Any:
        samples = backend.apply(read_command(self.original, [ref.ind for ref in reg], self.where, {}), shots)
        for ref, column in zip(reg, () if samples is None else samples.T):
            ref.val = column
        return samples

    def merge(self, other: Any) -> None:
        raise sf.program_utils.MergeFailure("The sun backend multiplies gates itself.")


class SunCompiler(Compiler):
    short_name = "sun"
    interactive = True
    primitives = frozenset({*operations.GATES, *operations.PREPARATIONS, *operations.MEASUREMENTS})
    decompositions = frozenset[str]()

    def decompose(self, seq: Sequence[Any]) -> list[Any]:
        commands = []
        for number, command in enumerate(seq):
            original = getattr(command.op, "original", command.op)
            try:
                operations.supported(type(original).__name__)
            except SfsunError as error:
                raise _Unsupported(f"Operation {number}: {error}") from None
            commands.append(sf.program_utils.Command(_Whole(original, f"Operation {number}"), command.reg))
        # One command across all modes, dropped again in `compile`, stops SF's warning about disconnected circuits.
        modes = list({ref.ind: ref for command in seq for ref in command.reg}.values())
        return [sf.program_utils.Command(_Whole(None, ""), modes), *commands] if modes else []

    def compile(self, seq: Sequence[Any], registers: Sequence[Any]) -> list[Any]:
        """Measurements that nothing waits for go last, post-selections first, so that one draw serves them all."""
        kept, final, needed = list[Any](), list[Any](), set[int]()
        for command in reversed([command for command in seq if command.op.original is not None]):
            modes = {ref.ind for ref in command.reg}
            measures = type(command.op.original).__name__ in operations.MEASUREMENTS
            (final if measures and not modes & needed else kept).append(command)
            needed |= modes | {ref.ind for ref in command.op.measurement_deps}
        final.reverse()
        return kept[::-1] + sorted(final, key=lambda command: command.op.select is None)
