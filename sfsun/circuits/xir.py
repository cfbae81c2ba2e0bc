"""XIR (.xir) files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sfsun.arguments import show
from sfsun.circuits.expressions import Reader, Token, require_room, tokenize
from sfsun.circuits.operations import Operation
from sfsun.errors import SfsunError
from sfsun.limits import MAX_MODES

_MAX_NESTING = 30


@dataclass(frozen=True)
class _Gate:
    parameters: list[str]
    wires: list[int | str] | None
    body: list[list[Token]]


def read_xir(text: str, path: str, parameters: Mapping[str, Any]) -> list[Operation]:
    return _Script(path, parameters).read(text)


class _Script:
    def __init__(self, path: str, parameters: Mapping[str, Any]) -> None:
        self.path, self.parameters = path, parameters
        self.constants: dict[str, Any] = {}
        self.gates: dict[str, _Gate] = {}
        self.expanded = 0

    def read(self, text: str) -> list[Operation]:
        applications = []
        statements = self._statements(text)
        for tokens in statements:
            reader = self._reader(tokens, {})
            keyword = reader.take("use", "options", "constants", "gate", "obs", "func", "out")
            colon = next((k for k, token in enumerate(tokens) if token.text == ":"), None)
            if not keyword:
                applications.append(tokens)
            elif keyword == "use" and reader.peek() != "<":  # <libraries> only declare names
                reader.fail("use of a file is not supported. Paste its definitions in.")
            elif colon is not None:
                body = [tokens[colon + 1 :] or reader.fail(f"this {keyword} block is empty.")]
                while (line := next(statements, None) or reader.fail("this block has no 'end;'."))[0].text != "end":
                    body.append(line)
                self._block(keyword, reader, body)
        return [operation for tokens in applications for operation in self._apply(tokens, {}, 0)]

    def _statements(self, text: str) -> Iterator[list[Token]]:
        tokens: list[Token] = []
        for number, line in enumerate(text.split("\n"), 1):
            for token in tokenize(line, number, "//"):
                if token.text != ";":
                    tokens.append(token)
                elif tokens:
                    yield tokens
                    tokens = []
        if tokens:
            raise SfsunError(f"{self.path}, line {tokens[-1].line}: expected ';' at the end of the statement.")

    def _reader(self, tokens: list[Token], names: dict[str, Any]) -> Reader:
        return Reader(tokens, self.path, self.constants | names, self.parameters)

    def _block(self, keyword: str, head: Reader, body: list[list[Token]]) -> None:
        if keyword == "gate":
            name = head.name()
            parameters = head.several(head.name, ")") if head.take("(") else []
            self.gates[name] = _Gate(parameters, _wires(head) if head.peek() == "[" else None, body)
            head.expect(":")
        for tokens in body:
            reader = self._reader(tokens, {})
            if keyword == "constants":
                name = reader.name()
                reader.expect(":")
                self.constants[name] = reader.expression()
                reader.expect("")
            elif keyword == "options" and reader.peek() == "_type_":
                reader.fail(f"programs of type {reader.peek(2)} are not supported. Write the time bins as modes.")

    def _apply(self, tokens: list[Token], names: dict[str, Any], depth: int) -> list[Operation]:
        reader = self._reader(tokens, names)
        where, inverse = reader.where, False
        self.expanded += 1
        require_room(self.expanded, where)
        while reader.take("inv"):
            inverse = not inverse
        if reader.peek() == "ctrl":
            reader.fail("ctrl is not supported: a controlled gate is not passive.")
        name = reader.name()
        args, keywords = reader.arguments(":")
        reader.expect("|")
        wires = _wires(reader)
        reader.expect("")
        if name not in self.gates:
            return [Operation(name, tuple(wires), where, args, keywords, inverse)]
        gate = self.gates[name]
        values = dict(zip(gate.parameters, args)) | keywords
        if len(args) + len(keywords) != len(gate.parameters) or set(values) != set(gate.parameters):
            reader.fail(f"{name} takes ({', '.join(gate.parameters)}), got {show(values)}.")
        if depth > _MAX_NESTING:
            reader.fail(f"{name} is defined through itself, or more than {_MAX_NESTING} gates deep.")
        inner = [operation for line in gate.body for operation in self._apply(line, values, depth + 1)]
        used = {wire for operation in inner for wire in operation.modes}
        formal = gate.wires or list(range(max((wire for wire in used if isinstance(wire, int)), default=0) + 1))
        if len(formal) != len(wires) or not used <= set(formal):
            reader.fail(f"{name} is defined on the wires {show(formal)}, uses {show(used)} and is given {show(wires)}.")
        actual = dict(zip(formal, wires))
        return [
            replace(
                operation, modes=tuple(actual[wire] for wire in operation.modes), dagger=operation.dagger != inverse
            )
            for operation in (reversed(inner) if inverse else inner)
        ]


def _wires(reader: Reader) -> list[int | str]:
    def index() -> int:
        text = reader.peek()
        if not (text.isascii() and text.isdigit() and len(text) < 9 and int(text) <= MAX_MODES):
            reader.fail(f"expected a wire from 0 to {MAX_MODES - 1}, got {show(text)}.")
        return int(reader.take(text))

    def group() -> list[Any]:
        if reader.peek().isidentifier():
            return [reader.name()]
        first = index()
        return list(range(first, index())) if reader.take("..") else [first]

    reader.expect("[")
    return [wire for wires in reader.several(group, "]") for wire in wires]
