"""Tokens and arithmetic for Blackbird and XIR files. Nothing in a file is ever run as code.

We read both languages ourselves because SF's parsers import slowly, lose line numbers, open any file that an
`include` names, and leave some expressions as text with their brackets dropped. The tests compare with them.

`sf.save` writes a formula in free parameters as SymPy prints it: bare in XIR, and in quotes in Blackbird.
"""

import functools
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, NoReturn, TypeAlias, TypeVar

import numpy as np

from sfsun.circuits.factors import any_deferred, applied
from sfsun.circuits.operations import Operation
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import max_memory

# The functions and constants of a circuit file: Blackbird's, and those that SymPy prints when SF saves a formula.

Value: TypeAlias = complex | str | Array

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sign", "floor", "conjugate", *_TRIGONOMETRIC)},
    **{arc + name: getattr(np, "arc" + name) for arc in ("arc", "a") for name in _TRIGONOMETRIC},
    "cot": lambda x: 1 / np.tan(x),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "sinc": lambda x: np.sinc(x / np.pi),  # SymPy's is sin x / x
    "ceiling": np.ceil,
    "Abs": np.abs,
    "re": np.real,
    "im": np.imag,
    "arg": np.angle,
}
FUNCTIONS_OF_SEVERAL: dict[str, Callable[..., Value]] = {
    "atan2": math.atan2,
    "Max": max,
    "Min": min,
}
CONSTANTS: dict[str, Value] = {"pi": math.pi, "True": True, "False": False, "true": True, "false": False}
# Only in quotes, where parameters stand in braces. In XIR, E might be a parameter whose value was forgotten.
SYMPY_CONSTANTS: dict[str, Value] = {"E": math.e, "I": 1j}


# Tokens, and the expressions that they make.

T = TypeVar("T")
Dialect: TypeAlias = Literal["blackbird", "xir", "quoted"]

MAX_OPERATIONS = 200_000
NUMBER = r"(?:\d+(?:\.(?!\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?"

# Options in a file's header that say how SF is to run it. None of them changes the circuit.
_RUN_OPTIONS = ("shots", "cutoff_dim", "dimension", "num_subsystems", "batch_size", "pure", "hbar", "seed")
_COMPILER_OPTIONS = ("optimize", "warn_connected")
_LABEL_OPTIONS = ("name", "_name_", "target", "_target_")

_TOKEN = re.compile(rf'{NUMBER}[jJ]?|np\.\w+|[A-Za-z_]\w*|"[^"]*"|\*\*|\.\.\.?|\S', re.ASCII)
_NUMPY_SCALAR = re.compile(r"np\.(u?int|float|complex)\d+")  # as NumPy 2 prints an entry of a list
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_MAX_DEPTH = 50
_MAX_INTEGER = 2**53  # beyond it floats take over, so that repeated products cannot grow without bound
_EXACT_DIGITS = 15  # an integer of so many digits is below _MAX_INTEGER
_BYTES_PER_TOKEN = 120  # a tuple, a short string and a place in a list
_BYTES_PER_ENTRY = 16  # of a complex array, or of a tuple of modes and its checked copy


class Token(NamedTuple):
    text: str
    line: int


@dataclass
class Script:
    """One circuit file: its name, the values of its free parameters, and how much it has made us hold."""

    path: str
    parameters: Mapping[str, Value]
    _held: int = 0
    _limit: float = field(default_factory=max_memory)

    def tokenize(self, line: str, number: int, comment: str) -> list[Token]:
        code = re.sub(rf'("[^"]*")|{comment}.*', lambda match: match[1] or "", line)
        texts = _TOKEN.findall(code)
        self.hold(len(texts) * _BYTES_PER_TOKEN)
        return [Token(text, number) for text in texts]

    def hold(self, size: int) -> None:
        """A few lines can ask for any amount of memory, through loops or arrays of arrays."""
        self._held += size
        if self._held > self._limit:
            raise SizeError(
                f"{self.path} would take more than the memory limit of {self._limit / 1e9:.2g} GB. Pass the "
                "circuit's matrix instead, or raise SFSUN_MAX_GB."
            )


def require_room(count: int, where: str) -> None:
    if count > MAX_OPERATIONS:
        raise SizeError(f"{where}: more than {MAX_OPERATIONS:,} operations. Pass the circuit's matrix instead.")


class Reader:
    """A cursor over tokens that evaluates expressions as it goes. `names` are the file's variables."""

    def __init__(self, tokens: list[Token], script: Script, names: Mapping[str, Value], dialect: Dialect) -> None:
        self.tokens, self.script, self.names, self.dialect = tokens, script, names, dialect
        self.position = 0
        self._depth = 0

    @property
    def where(self) -> str:
        return f"{self.script.path}, line {self.tokens[min(self.position, len(self.tokens) - 1)].line}"

    def fail(self, problem: str) -> NoReturn:
        raise SfsunError(f"{self.where}: {problem}")

    def peek(self, ahead: int = 0) -> str:
        """A token to come, or '' past the end."""
        return self.tokens[self.position + ahead].text if self.position + ahead < len(self.tokens) else ""

    def take(self, *texts: str) -> str:
        """The next token if it is one of these, else ''."""
        text = self.peek()
        if not text or text not in texts:
            return ""
        self.position += 1
        return text

    def expect(self, text: str) -> None:
        """Pass this token; '' is the end of the line."""
        if self.peek() != text:
            self._expected(repr(text) if text else "the end of the line")
        self.position += 1

    def name(self) -> str:
        if not self.peek().isidentifier():
            self._expected("a name")
        return self.take(self.peek())

    def several(self, read: Callable[[], T], closer: str) -> list[T]:
        """Items between commas, up to and including `closer`. A comma may come before a closing bracket."""
        items = [] if self.peek() == closer else [read()]
        while self.take(",") and not (closer and self.peek() == closer):
            items.append(read())
        self.expect(closer)
        return items

    def arguments(self, assign: str) -> tuple[tuple[Value, ...], dict[str, Value]]:
        """An optional bracketed list of values and of keywords, which `assign` ties to theirs."""
        args: list[Value] = []
        keywords: dict[str, Value] = {}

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

    def check_option(self, name: str) -> None:
        if name not in _RUN_OPTIONS + _COMPILER_OPTIONS + _LABEL_OPTIONS:
            self.fail(
                f"the option {name} would have no effect. Delete it, and give such settings to Photons or Experiment."
            )

    def operation(
        self, name: str, modes: tuple[Value, ...], args: tuple[Value, ...], keywords: dict[str, Value]
    ) -> Operation:
        """The statement that this reader has gone through."""
        if not modes:
            self.fail(f"{name} is given no modes.")
        self.script.hold(len(modes) * _BYTES_PER_ENTRY)
        if name == "PassiveChannel":  # SF takes a number for a 1 × 1 matrix
            args = tuple(np.atleast_2d(value) for value in args)
            keywords = {key: np.atleast_2d(value) for key, value in keywords.items()}
        return Operation(name, modes, f"{self.script.path}, line {self.tokens[0].line}", args, keywords)

    def expression(self) -> Value:
        return self._chain(("+", "-"), self._product)

    def _product(self) -> Value:
        return self._chain(("*", "/"), self._factor)

    def _chain(self, symbols: tuple[str, ...], operand: Callable[[], Value]) -> Value:
        value = operand()
        while symbol := self.take(*symbols):
            value = self._compute(symbol, _OPERATORS[symbol], value, operand())
        return value

    def _factor(self, negated: bool = False) -> Value:
        """Signs and a power."""
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            self.fail(f"the expression is nested more than {_MAX_DEPTH} deep.")
        if self.take("-"):
            value = self._compute("-", operator.neg, self._factor(negated=True))
        elif self.take("+"):
            value = self._compute("+", operator.pos, self._factor(negated))
        else:
            value = self._atom()
            if self.take("**"):
                if negated and self.dialect == "blackbird":
                    self.fail("-a**b is (-a)**b in Blackbird and -(a**b) elsewhere. Write the brackets.")
                value = self._compute("**", np.float_power, value, self._factor())
        self._depth -= 1
        return value

    def _atom(self) -> Value:
        text = self.peek()
        if _NUMPY_SCALAR.fullmatch(text) and self.peek(1) == "(":
            self.position += 1
        if self.take("("):
            value = self.expression()
            self.expect(")")
            return value
        if self.take("["):
            return self._array(self.several(self.expression, "]"))
        if self.take("{"):
            name = self.name()
            self.expect("}")
            return self._parameter(name)
        if text.isidentifier():
            return self._call(self.name()) if self.peek(1) == "(" else self._variable(self.name())
        if len(text) > 1 and text[0] == '"':
            return self._quoted(self.take(text)[1:-1])
        if not re.match(NUMBER, text, re.ASCII):
            self._expected("a number")
        self.position += 1
        if text[-1] in "jJ":
            return complex(text)
        return int(text) if text.isdigit() and len(text) <= _EXACT_DIGITS else float(text)

    def _array(self, entries: list[Value]) -> Array:
        self.script.hold(sum(map(np.size, entries)) * _BYTES_PER_ENTRY)
        if any(isinstance(entry, str) for entry in entries):
            self.fail(f"an array must hold numbers, got {show(entries)}.")
        try:
            return np.array(entries)
        except ValueError:
            self.fail("the rows of an array must be of equal length.")

    def _quoted(self, content: str) -> Value:
        """The value of a formula, or the text itself if it is none."""
        tokens = [Token(text, self.tokens[0].line) for text in _TOKEN.findall(content)]
        formula = Reader(tokens, self.script, SYMPY_CONSTANTS, "quoted")
        try:
            value = formula.expression() if tokens else content
            formula.expect("")
        except SfsunError:
            if re.search(r"\{\w+\}", content):
                raise
            return content
        return value

    def _call(self, name: str) -> Value:
        if name not in FUNCTIONS and name not in FUNCTIONS_OF_SEVERAL:
            self.fail(f"the function {name} is not supported. Write its value, or use sqrt, exp, log, sin, asin, ….")
        self.expect("(")
        if name in FUNCTIONS_OF_SEVERAL:
            return self._compute(name, FUNCTIONS_OF_SEVERAL[name], *self.several(self.expression, ")"))
        argument = self.expression()
        self.expect(")")
        return self._compute(name, FUNCTIONS[name], argument)

    def _variable(self, name: str) -> Value:
        if name in self.names:
            value = self.names[name]
        elif name in CONSTANTS:
            value = CONSTANTS[name]
        elif re.fullmatch(r"q\d+", name):
            self.fail(f'{name} is a measured value; feed-forward needs an sf.Program on sf.Engine("sun").')
        elif self.dialect == "quoted":
            self.fail(f"{name} is not known. In quotes, a free parameter is written {{{name}}}.")
        else:
            value = self._parameter(name)
        if self.take("["):
            index = self.expression()
            self.expect("]")
            return self._compute("indexing", _entry_of, value, index)
        return value

    def _parameter(self, name: str) -> Value:
        if name not in self.script.parameters:
            self.fail(
                f"{name} has no value. Define it, or give parameters={{{name!r}: value}} (--parameter {name}=VALUE)."
            )
        return self.script.parameters[name]

    def _compute(self, name: str, function: Callable[..., Value], *values: Value) -> Value:
        if any_deferred(values):
            return applied(functools.partial(self._compute, name, function), *values)
        arrays = [np.asarray(value) for value in values if type(value) is not float]
        try:
            if any(array.dtype.kind not in "biufc" for array in arrays):
                raise TypeError
            if sum(array.ndim > 0 for array in arrays) > 1:
                raise TypeError  # Blackbird multiplies arrays entry by entry, which nobody means
            with np.errstate(all="raise", under="ignore"):
                result = function(*values)
        except (ArithmeticError, TypeError, ValueError, IndexError):
            self.fail(f"cannot compute {name} of {', '.join(map(show, values))}.")
        if isinstance(result, np.ndarray):
            self.script.hold(result.size * _BYTES_PER_ENTRY)
        if isinstance(result, np.integer):  # whose products would wrap round
            return int(result)
        return float(result) if type(result) is int and abs(result) > _MAX_INTEGER else result

    def _expected(self, what: str) -> NoReturn:
        self.fail(f"expected {what}, got {show(self.peek()) if self.peek() else 'nothing more'}.")


def _entry_of(array: Array, index: float) -> Value:
    """Blackbird counts through an array row by row."""
    if np.ndim(array) == 0 or index % 1:
        raise IndexError
    return np.asarray(array).flat[int(index)].item()
