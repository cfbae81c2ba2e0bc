"""Tokens and arithmetic for Blackbird and XIR files. Nothing in a file is ever run as code.

We read both languages ourselves because the host's parsers import slowly, lose line numbers, open any file that an
`include` names, and leave some expressions as text with their brackets dropped. The tests compare with them.
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from sfsun.arguments import show
from sfsun.errors import SfsunError, SizeError

MAX_OPERATIONS = 200_000
NUMBER = r"(?:\d+(?:\.(?!\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?"

_TOKEN = re.compile(rf'{NUMBER}[jJ]?|[A-Za-z_]\w*|"[^"]*"|\*\*|\.\.\.?|\S', re.ASCII)
_FUNCTIONS = {"sqrt", "exp", "log"} | {
    f"{arc}{name}{h}" for arc in ("", "arc") for name in ("sin", "cos", "tan") for h in ("", "h")
}
_CONSTANTS = {"pi": math.pi, "True": True, "False": False, "true": True, "false": False}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_MAX_DEPTH = 50
_MAX_INTEGER = 2**53


class Token(NamedTuple):
    text: str
    line: int


def tokenize(line: str, number: int, comment: str) -> list[Token]:
    code = re.sub(rf'("[^"]*")|{comment}.*', lambda match: match[1] or "", line)
    return [Token(text, number) for text in _TOKEN.findall(code)]


def require_room(count: int, where: str) -> None:
    if count > MAX_OPERATIONS:
        raise SizeError(f"{where}: more than {MAX_OPERATIONS:,} operations. Pass the circuit's matrix instead.")


class Reader:
    """A cursor over tokens that evaluates expressions as it goes."""

    def __init__(self, tokens: list[Token], path: str, names: Mapping[str, Any], parameters: Mapping[str, Any]) -> None:
        self.tokens, self.path, self.names, self.parameters = tokens, path, names, parameters
        self.position = self._depth = 0

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.tokens[min(self.position, len(self.tokens) - 1)].line}"

    def fail(self, problem: str) -> NoReturn:
        raise SfsunError(f"{self.where}: {problem}")

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[self.position + ahead].text if self.position + ahead < len(self.tokens) else ""

    def take(self, *texts: str) -> str:
        """The next token if it is one of these, else ''."""
        text = self.peek() if self.peek() in texts else ""
        self.position += bool(text)
        return text

    def expect(self, text: str) -> None:
        if self.peek() != text:
            self._expected(repr(text) if text else "the end of the line")
        self.position += 1

    def name(self) -> str:
        if not self.peek().isidentifier():
            self._expected("a name")
        return self.take(self.peek())

    def several(self, read: Callable[[], Any], closer: str) -> list[Any]:
        """Items between commas, up to and including `closer`."""
        items = [] if self.peek() == closer else [read()]
        while self.take(","):
            items.append(read())
        self.expect(closer)
        return items

    def arguments(self, assign: str) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """An optional bracketed list of values and of keywords, which `assign` ties to theirs."""
        args: list[Any] = []
        keywords: dict[str, Any] = {}

        def argument() -> None:
            if self.peek(1) != assign:
                args.append(self.expression())
                return
            key = self.name()
            if key in keywords:
                self.fail(f"{key} is given twice.")
            self.expect(assign)
            keywords[key] = self.expression()

        if self.take("("):
            self.several(argument, ")")
        return tuple(args), keywords

    def expression(self) -> Any:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._factor))

    def _chain(self, symbols: tuple[str, ...], operand: Callable[[], Any]) -> Any:
        value = operand()
        while symbol := self.take(*symbols):
            value = self._compute(_OPERATORS[symbol], value, operand())
        return value

    def _factor(self, negated: bool = False) -> Any:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            self.fail(f"the expression is nested more than {_MAX_DEPTH} deep.")
        if sign := self.take("+", "-"):
            value = self._compute(_OPERATORS[sign], 0, self._factor(negated or sign == "-"))
        else:
            value = self._atom()
            if self.take("**"):
                if negated:
                    self.fail("-a**b is (-a)**b in Blackbird and -(a**b) elsewhere. Write the brackets.")
                value = self._compute(np.float_power, value, self._factor())
        self._depth -= 1
        return value

    def _atom(self) -> Any:
        text = self.peek()
        if self.take("("):
            value = self.expression()
            self.expect(")")
            return value
        if self.take("["):
            try:
                return np.array(self.several(self.expression, "]"))
            except SfsunError:
                raise
            except ValueError:
                self.fail("the rows of an array must be of equal length.")
        if self.take("{"):
            name = self.name()
            self.expect("}")
            return self._lookup(name, {})
        if text.isidentifier():
            return self._named(self.name())
        if len(text) > 1 and text[0] == '"':
            return self.take(text)[1:-1]
        if not re.match(NUMBER, text, re.ASCII):
            self._expected("a number")
        self.position += 1
        return complex(text) if text[-1] in "jJ" else int(text) if text.isdigit() and len(text) < 16 else float(text)

    def _named(self, name: str) -> Any:
        if name in _FUNCTIONS and self.peek() == "(":
            return self._compute(getattr(np, name), self._atom())
        value = _CONSTANTS[name] if name in _CONSTANTS else self._lookup(name, self.names)
        if self.take("["):
            index = self.expression()
            self.expect("]")
            return self._compute(lambda array, k: array.flat[operator.index(k)], value, index)
        return value

    def _lookup(self, name: str, names: Mapping[str, Any]) -> Any:
        if name in names:
            return names[name]
        if re.fullmatch(r"q\d+", name):
            self.fail(f'{name} is a measured value; feed-forward needs an sf.Program on sf.Engine("sun").')
        if name not in self.parameters:
            self.fail(
                f"{name} has no value. Define it, or give parameters={{{name!r}: value}} (--parameter {name}=VALUE)."
            )
        return self.parameters[name]

    def _compute(self, function: Callable[..., Any], *values: Any) -> Any:
        try:
            if any(np.asarray(value).dtype.kind not in "biufc" for value in values if type(value) is not float):
                raise TypeError
            if len(values) == 2 and np.ndim(values[0]) and np.ndim(values[1]):
                raise TypeError  # Blackbird multiplies arrays entry by entry, which nobody means
            with np.errstate(all="raise", under="ignore"):
                result = function(*values)
        except (ArithmeticError, TypeError, ValueError, IndexError, AttributeError):
            name = function.__name__.replace("<lambda>", "indexing")
            self.fail(f"cannot compute {name} of {', '.join(map(show, values))}.")
        return float(result) if type(result) is int and abs(result) > _MAX_INTEGER else result

    def _expected(self, what: str) -> NoReturn:
        self.fail(f"expected {what}, got {show(self.peek()) if self.peek() else 'nothing more'}.")
