"""Blackbird (.xbb) files, as a list of operations. Where Blackbird's own parser accepts a file, we agree or refuse."""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sfsun.circuits.expressions import NUMBER, Reader, Script, Value, require_room
from sfsun.circuits.factors import applied
from sfsun.circuits.operations import Operation, located
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError

_TYPES = ("int", "float", "complex", "str", "bool")
_INDENTS = ("\t", "    ")  # to Blackbird, any other white space before a line is no indent at all
_CLOSERS = {"[": "]", "(": ")"}
_LARGEST_INT = 2**53
# A line as Blackbird cuts it up, with a+bj and its sign as one token.
_THEIR_TOKEN = re.compile(rf'(?P<sum>[+-]?{NUMBER}[+-]{NUMBER}[jJ])|{NUMBER}[jJ]?|\w+|"[^"]*"|#.*|\*\*|\S')
_PRODUCTS = ("*", "/", "**")


class _Line(NamedTuple):
    indent: str
    reader: Reader

    @property
    def depth(self) -> int:
        return len(self.indent.expandtabs(4))

    def holds(self, text: str) -> bool:
        return any(token.text == text for token in self.reader.tokens)


def read_blackbird(text: str, path: str, parameters: Mapping[str, Value]) -> list[Operation]:
    names: dict[str, Value] = {}
    lines = _lines(text, Script(path, parameters), names)
    operations: list[Operation] = []
    while lines:
        line = lines.popleft()
        reader = line.reader
        if reader.take("include"):
            reader.fail("include is not supported, as it can open any file. Paste the included operations in.")
        elif reader.take("type"):
            reader.fail(f"programs of type {reader.peek()} are not supported. Write the time bins as modes.")
        elif keyword := reader.take("name", "version", "target"):
            _check_header(reader, keyword)
        elif reader.take("for"):
            _loop(reader, _loop_body(line, lines), names, operations)
        elif kind := reader.take(*_TYPES):
            rows = _array_rows(line, lines) if reader.take("array") else []
            _declare(reader, kind, rows, names)
        else:
            operations.append(_statement(reader))
            require_room(len(operations), reader.where)
    return operations


def _lines(text: str, script: Script, names: Mapping[str, Value]) -> deque[_Line]:
    """The lines that hold more than a comment."""
    lines: deque[_Line] = deque()
    for number, line in enumerate(text.split("\n"), 1):
        if tokens := script.tokenize(line, number, "#"):
            reader = Reader(tokens, script, names, "blackbird")
            if _has_glued_sum(line):
                reader.fail("Blackbird reads a+bj as one number even beside *, / or -. Write the brackets.")
            lines.append(_Line(line.removesuffix(line.lstrip()), reader))
    return lines


def _has_glued_sum(line: str) -> bool:
    """Whether taking a+bj as one number changes the value: 2*1+2j is 2+4j in Blackbird, and 2+2j elsewhere."""
    if "j" not in line.lower():
        return False
    binds_next = False  # whether what came before would take only the real part, by the usual rules
    after_sum = False
    for token in _THEIR_TOKEN.finditer(line):
        if (token["sum"] and binds_next) or (after_sum and token[0] in _PRODUCTS):
            return True
        after_sum = bool(token["sum"])
        if token[0] != "+":
            binds_next = token[0] in (*_PRODUCTS, "-")
    return False


def _check_header(reader: Reader, keyword: str) -> None:
    """`name`, `version` and `target` do not describe the circuit, so nothing that does may hide in their lines."""
    rest = [token.text for token in reader.tokens[1:]]
    if re.search(r"\|[\[(]?[\d,]+[\])]?$", "".join(rest)):
        reader.fail(f"an operation follows {keyword} on the same line. Give it a line of its own.")
    if keyword == "target" and "(" in rest:
        reader.position += rest.index("(")
        args, options = reader.arguments("=")
        reader.expect("")
        if args:
            reader.fail(f"the target's option {show(args[0])} has no name, and would have no effect. Delete it.")
        for name in options:
            reader.check_option(name)


def _loop_body(head: _Line, lines: deque[_Line]) -> list[Reader]:
    """Take the loop's body from the front of `lines`."""
    if lines and lines[0].indent in _INDENTS and head.indent not in _INDENTS:
        body = []
        while lines and lines[0].indent in _INDENTS:
            body.append(lines.popleft().reader)
        if len(lines) > 1 and lines[0].indent and lines[1].indent in _INDENTS and lines[0].holds("|"):
            lines[0].reader.fail("this line is indented unlike the loop around it. Use a tab or four spaces.")
        return body
    # Blackbird refuses other indents. They are clear enough if the whole body has the same one.
    deeper = []
    while lines and lines[0].depth > head.depth:
        deeper.append(lines.popleft())
        if deeper[-1].depth != deeper[0].depth:
            deeper[-1].reader.fail("this line is indented unlike the loop above it. Use a tab or four spaces.")
    if not deeper:
        head.reader.fail("expected indented lines below this one.")
    return [line.reader for line in deeper]


def _array_rows(head: _Line, lines: deque[_Line]) -> list[Reader]:
    """Take the array's rows from the front of `lines`. A row cannot be mistaken for anything else."""
    rows = []
    while lines and (lines[0].indent in _INDENTS or lines[0].depth > head.depth):
        if lines[0].holds("|") or lines[0].holds("=") or lines[0].holds("for"):
            break
        rows.append(lines.popleft().reader)
    if not rows:
        head.reader.fail("expected indented lines below this one.")
    return rows


def _statement(reader: Reader) -> Operation:
    reader.position = 0  # a loop reads its body again and again
    name = reader.name()
    args, keywords = reader.arguments("=")
    reader.expect("|")
    closer = ""
    if _CLOSERS.get(reader.peek()) == reader.tokens[-1].text:
        closer = _CLOSERS[reader.take(*_CLOSERS)]
    modes = reader.several(reader.expression, closer)
    reader.expect("")
    return reader.operation(name, tuple(modes), args, keywords)


def _declare(reader: Reader, kind: str, rows: list[Reader], names: dict[str, Value]) -> None:
    name = _new_name(reader)
    shape = reader.several(reader.expression, "]") if reader.take("[") else None
    reader.expect("=")
    if rows:
        value: Value = _array(reader, name, [row.several(row.expression, "") for row in rows])
    elif kind == "str" and reader.peek().startswith('"'):
        value = reader.take(reader.peek())[1:-1]
    else:
        value = reader.expression()
    reader.expect("")
    with located(reader.where):
        names[name] = applied(_as_type, kind, name, value)
        fits = shape is None or np.array_equal(arguments.complex_array("shape", shape), np.shape(value))
    if not fits:
        reader.fail(f"{name} is declared with shape {shape}, but has shape {list(np.shape(value))}.")


def _new_name(reader: Reader) -> str:
    name = reader.name()
    if re.fullmatch(r"pi|True|False|q\d+", name):
        reader.fail(f"{name} is a word of Blackbird. Give the variable another name.")
    return name


def _array(reader: Reader, name: str, rows: list[list[Value]]) -> Array:
    entries = [entry for row in rows for entry in row]
    is_parameter = len(entries) == 1 and np.ndim(entries[0]) > 0  # the whole array given as one {parameter}
    if not is_parameter and any(np.ndim(entry) for entry in entries):
        reader.fail(f"the entries of {name} must be numbers, not arrays.")
    with located(reader.where):
        matrix = arguments.matrix(f"The array {name}", entries[0] if is_parameter else rows)
    reader.script.hold(matrix.nbytes)
    return matrix


def _as_type(kind: str, name: str, value: Value) -> Value:
    """The value in its declared type. Blackbird would cut off a fraction or an imaginary part; we refuse to."""
    if kind == "str":
        if not isinstance(value, str):
            raise SfsunError(f"str {name} must be text in quotes, got {show(value)}.")
        return value
    label = f"{kind} {name}"
    array = arguments.complex_array(label, value) if kind == "complex" else arguments.real_array(label, value)
    if kind == "int":
        if (array % 1).any() or (np.abs(array) >= _LARGEST_INT).any():
            raise SfsunError(f"{label} must be whole, got {show(value)}. Declare it as float.")
        array = array.astype(int)
    if kind == "bool":
        if not np.isin(array, (0, 1)).all():
            raise SfsunError(f"{label} must be True or False, got {show(value)}.")
        array = array.astype(bool)
    return array if array.ndim else array.item()


def _loop(reader: Reader, body: list[Reader], names: dict[str, Value], operations: list[Operation]) -> None:
    kind = reader.take(*_TYPES)
    name = _new_name(reader)
    reader.expect("in")
    values = _loop_values(reader)
    require_room(len(operations) + len(values) * len(body), reader.where)
    for value in values:
        with located(reader.where):
            names[name] = _as_type(kind, name, value) if kind else value
        operations.extend(map(_statement, body))
    names.pop(name, None)


def _loop_values(reader: Reader) -> Sequence[Value]:
    """A list, with or without brackets, or start:stop or start:stop:step."""
    if opener := reader.take(*_CLOSERS):
        values = reader.several(reader.expression, _CLOSERS[opener])
        reader.expect("")
        return values
    if all(token.text != ":" for token in reader.tokens):
        return reader.several(reader.expression, "")
    start = reader.expression()
    reader.expect(":")
    stop = reader.expression()
    step = reader.expression() if reader.take(":") else 1
    reader.expect("")
    with located(reader.where):
        return range(
            arguments.integer("A loop's start", start, 0, _LARGEST_INT),
            arguments.integer("A loop's end", stop, 0, _LARGEST_INT),
            arguments.integer("A loop's step", step, 1, _LARGEST_INT),
        )
