"""Blackbird (.xbb) files."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.circuits.expressions import NUMBER, Reader, require_room, tokenize
from sfsun.circuits.operations import Operation, located

_TYPES = ("int", "float", "complex", "str", "bool")
# Blackbird reads 1+2j as one number, so 2*1+2j is 2+4j there and 2+2j everywhere else.
_GLUED = re.compile(rf"(?:[*/]\s*[+-]?|-\s+){NUMBER}[+-]{NUMBER}[jJ]|\d[+-]{NUMBER}[jJ]\s*[*/]")


def read_blackbird(text: str, path: str, parameters: Mapping[str, Any]) -> list[Operation]:
    names: dict[str, Any] = {}
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if tokens := tokenize(line, number, "#"):
            lines.append(
                (len(line.expandtabs(4)) - len(line.expandtabs(4).lstrip()), Reader(tokens, path, names, parameters))
            )
            if _GLUED.search(line.partition("#")[0]):
                lines[-1][1].fail("Blackbird reads a+bj as one number even beside *, / or -. Write the brackets.")
    operations: list[Operation] = []
    lines.reverse()
    while lines:
        indent, reader = lines.pop()
        body = []
        if reader.peek() == "for" or (reader.peek() in _TYPES and reader.peek(1) == "array"):
            while lines and lines[-1][0] > indent:
                body.append(lines.pop()[1])
            if not body:
                reader.fail("expected indented lines below this one.")
        if reader.take("include"):
            reader.fail("include is not supported, as it can open any file. Paste the included operations in.")
        elif reader.take("type"):
            reader.fail(f"programs of type {reader.peek()} are not supported. Write the time bins as modes.")
        elif reader.take("for"):
            _loop(reader, body, names, operations)
        elif kind := reader.take(*_TYPES):
            _declare(reader, kind, body, names)
        elif not reader.take("name", "version", "target"):
            operations.append(_statement(reader))
            require_room(len(operations), reader.where)
    return operations


def _statement(reader: Reader) -> Operation:
    reader.position = 0
    name = reader.name()
    args, keywords = reader.arguments("=")
    reader.expect("|")
    bracketed = reader.peek() + reader.tokens[-1].text in ("[]", "()")
    closer = {"[": "]", "(": ")"}[reader.take("[", "(")] if bracketed else ""
    modes = reader.several(reader.expression, closer)
    reader.expect("")
    return Operation(name, tuple(modes), reader.where, args, keywords)


def _declare(reader: Reader, kind: str, rows: list[Reader], names: dict[str, Any]) -> None:
    reader.take("array")
    name = reader.name()
    shape = reader.several(reader.expression, "]") if reader.take("[") else None
    reader.expect("=")
    value = [row.several(row.expression, "") for row in rows] if rows else reader.expression()
    reader.expect("")
    if rows and len(value) == len(value[0]) == 1 and np.ndim(value[0][0]):  # a whole array given as one {parameter}
        value = value[0][0]
    with located(reader.where):
        if rows:
            value = arguments.matrix(f"The array {name}", value)
            value = value if kind == "complex" else arguments.real_array(f"The {kind} array {name}", value)
            value = (
                value.astype(int)
                if kind == "int" and (np.abs(value) < 2**53).all() and not (value % 1).any()
                else value
            )
        elif kind == "int":
            value = arguments.integer(f"int {name}", value, -(2**53))
    if shape is not None and not np.array_equal(arguments.complex_array("shape", shape), np.shape(value)):
        reader.fail(f"{name} is declared with shape {shape}, but has shape {list(np.shape(value))}.")
    names[name] = value


def _loop(reader: Reader, body: list[Reader], names: dict[str, Any], operations: list[Operation]) -> None:
    reader.take(*_TYPES)
    name = reader.name()
    reader.expect("in")
    values: Any
    if opener := reader.take("[", "("):
        values = reader.several(reader.expression, "]" if opener == "[" else ")")
        reader.expect("")
    elif any(token.text == ":" for token in reader.tokens):
        bounds = [reader.expression()]
        while len(bounds) < 3 and reader.take(":"):
            bounds.append(reader.expression())
        reader.expect("")
        with located(reader.where):
            values = range(*(arguments.integer("A loop's bound", b, k // 2, 2**53) for k, b in enumerate(bounds)))
    else:
        values = reader.several(reader.expression, "")
    require_room(len(operations) + len(values) * len(body), reader.where)
    for value in values:
        names[name] = value
        operations.extend(map(_statement, body))
    names.pop(name, None)
