"""XIR (.xir) files, as a list of operations, with the gates that a file defines written out."""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sfsun.circuits.expressions import Reader, Script, Token, Value, require_room
from sfsun.circuits.operations import Operation
from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_MODES

Wire = int | str
Statement = list[Token]  # without its semicolon

_MAX_NESTING = 30
_DECLARATIONS = ("gate", "obs", "func", "out")


@dataclass(frozen=True)
class _Gate:
    parameters: list[str]
    wires: list[Wire] | None  # None: 0 up to the highest wire of the body
    body: list[Statement]

    def spelling(self) -> object:
        return self.parameters, self.wires, [[token.text for token in statement] for statement in self.body]


def read_xir(text: str, path: str, parameters: Mapping[str, Value]) -> list[Operation]:
    return _Program(Script(path, parameters)).read(text)


class _Program:
    def __init__(self, script: Script) -> None:
        self.script = script
        self.constants: dict[str, Value] = {}
        self.gates: dict[str, _Gate] = {}
        self.applied = 0

    def read(self, text: str) -> list[Operation]:
        """Definitions hold for the whole file, so they are gathered before any gate is applied."""
        applications = []
        statements = self._statements(text)
        for statement in statements:
            reader = self._reader(statement, {})
            if reader.take("use"):
                _check_use(reader)
            elif reader.take("options"):
                for line in _block(reader, statements):
                    _check_option(self._reader(line, {}))
            elif reader.take("constants"):
                for line in _block(reader, statements):
                    self._define_constant(self._reader(line, {}))
            elif keyword := reader.take(*_DECLARATIONS):
                self._declare(keyword, reader, statements)
            else:
                applications.append(statement)
        return [operation for statement in applications for operation in self._apply(statement, {}, depth=0)]

    def _statements(self, text: str) -> Iterator[Statement]:
        tokens: list[Token] = []
        for number, line in enumerate(text.split("\n"), 1):
            for token in self.script.tokenize(line, number, "//"):
                if token.text != ";":
                    tokens.append(token)
                elif tokens:
                    yield tokens
                    tokens = []
        if tokens:
            raise SfsunError(f"{self.script.path}, line {tokens[-1].line}: expected ';' at the end of the statement.")

    def _reader(self, statement: Statement, arguments: dict[str, Value]) -> Reader:
        return Reader(statement, self.script, ChainMap(arguments, self.constants), "xir")

    def _define_constant(self, reader: Reader) -> None:
        name = reader.name()
        reader.expect(":")
        value = reader.expression()
        reader.expect("")
        if name == "pi" or not np.array_equal(self.constants.setdefault(name, value), value):
            reader.fail(f"the constant {name} has a value already. Keep one of the two.")

    def _declare(self, keyword: str, head: Reader, statements: Iterator[Statement]) -> None:
        """Only a gate with a body matters. An observable has no effect until a statement uses it, which is refused."""
        name = head.name()
        parameters = head.several(head.name, ")") if head.take("(") else []
        wires = None
        if head.peek(1) == "...":
            head.position += len(["[", "...", "]"])
        elif head.peek() == "[":
            wires = _wires(head)
        if head.peek() != ":":
            head.expect("")
            return
        gate = _Gate(parameters, wires, _block(head, statements))
        if keyword != "gate":
            if any(token.text == "|" for statement in gate.body for token in statement):
                head.fail(f"an operation stands inside {keyword} {name}. Put 'end;' before it.")
            return
        if len(set(parameters)) < len(parameters) or len(set(wires or ())) < len(wires or ()):
            head.fail(f"the gate {name} names a parameter or a wire twice.")
        if self.gates.setdefault(name, gate).spelling() != gate.spelling():
            head.fail(f"the gate {name} is defined already. Keep one of the two.")

    def _apply(self, statement: Statement, arguments: dict[str, Value], depth: int) -> list[Operation]:
        reader = self._reader(statement, arguments)
        self.applied += 1
        require_room(self.applied, reader.where)
        inverse = False
        while reader.take("inv"):
            inverse = not inverse
        if reader.peek() == "ctrl":
            reader.fail("ctrl is not supported: a controlled gate is not passive.")
        name = reader.name()
        args, keywords = reader.arguments(":")
        reader.expect("|")
        wires = _wires(reader)
        reader.expect("")
        call = reader.operation(name, tuple(wires), args, keywords)
        operations = self._written_out(call, reader, depth) if name in self.gates else [call]
        if inverse:
            return [replace(operation, dagger=not operation.dagger) for operation in reversed(operations)]
        return operations

    def _written_out(self, call: Operation, reader: Reader, depth: int) -> list[Operation]:
        """The body of a gate that the file defines, with the call's arguments and wires."""
        name, gate = call.name, self.gates[call.name]
        arguments = dict(zip(gate.parameters, call.args)) | dict(call.keywords)
        if len(call.args) + len(call.keywords) != len(gate.parameters) or set(arguments) != set(gate.parameters):
            reader.fail(f"{name} takes ({', '.join(gate.parameters)}), got {show(arguments)}.")
        if depth > _MAX_NESTING:
            reader.fail(f"{name} is defined through itself, or more than {_MAX_NESTING} gates deep.")
        body = [operation for statement in gate.body for operation in self._apply(statement, arguments, depth + 1)]
        used = {wire for operation in body for wire in operation.modes}
        formal = gate.wires
        if formal is None:
            highest = max((wire for statement in gate.body for wire in self._numbered_wires(statement)), default=0)
            formal = list(range(highest + 1))
        if len(formal) != len(call.modes) or not used <= set(formal):
            reader.fail(
                f"{name} is defined on the wires {show(formal)}, uses {show(used)} and is given {show(call.modes)}."
            )
        actual = dict(zip(formal, call.modes))
        return [replace(operation, modes=tuple(actual[wire] for wire in operation.modes)) for operation in body]

    def _numbered_wires(self, statement: Statement) -> list[int]:
        bar = [token.text for token in statement].index("|")
        return [wire for wire in _wires(self._reader(statement[bar + 1 :], {})) if isinstance(wire, int)]


def _block(head: Reader, statements: Iterator[Statement]) -> list[Statement]:
    """The statements from the colon to `end`. The first shares its semicolon with the block's head."""
    head.expect(":")
    body = [head.tokens[head.position :]]
    if not body[0] or body[0][0].text == "end":
        head.fail("this block is empty.")
    for statement in statements:
        if statement[0].text != "end":
            body.append(statement)
        elif len(statement) == 1:
            return body
        else:
            raise SfsunError(f"{head.script.path}, line {statement[0].line}: expected ';' after end.")
    raise SfsunError(f"{head.where}: this block has no 'end;'.")


def _check_use(reader: Reader) -> None:
    """A <library> only declares names."""
    if reader.peek() != "<":
        reader.fail("use of a file is not supported. Paste its definitions in.")
    if reader.tokens[-1].text != ">":
        reader.fail("expected ';' after the library's name.")


def _check_option(reader: Reader) -> None:
    name = reader.name()
    reader.expect(":")
    if name == "_type_":
        reader.fail(f"programs of type {reader.peek()} are not supported. Write the time bins as modes.")
    reader.check_option(name)
    is_free_text = name in ("name", "_name_") and reader.tokens[-1].line == reader.tokens[0].line
    if not is_free_text and any(token.text in ("|", ":") for token in reader.tokens[reader.position :]):
        reader.fail(f"expected ';' after the option {name}.")


def _wires(reader: Reader) -> list[Wire]:
    """A list such as [0, a, 2..5]. A range leaves out its end."""

    def index() -> int:
        text = reader.peek()
        if not (text.isascii() and text.isdigit() and len(text) < 9 and int(text) <= MAX_MODES):
            reader.fail(f"expected a wire from 0 to {MAX_MODES - 1}, got {show(text)}.")
        return int(reader.take(text))

    def group() -> list[Wire] | range:
        if reader.peek().isidentifier():
            return [reader.name()]
        first = index()
        end = index() if reader.take("..") else first + 1
        if end <= first:
            reader.fail(f"the range {first}..{end} holds no wire; a range leaves out its end.")
        return range(first, end)

    reader.expect("[")
    groups = reader.several(group, "]")
    if sum(map(len, groups)) > MAX_MODES:
        reader.fail(f"more than the limit of {MAX_MODES} wires are listed.")
    return [wire for wires in groups for wire in wires]
