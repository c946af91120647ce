"""Parses the part of VBScript that scope drivers use into a tree of statements."""

import re
from dataclasses import dataclass

Constant = None | bool | int | float | str


class ScriptError(Exception):
    """Its text is what the scope sends in place of a value."""


@dataclass(frozen=True)
class Literal:
    value: Constant


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Member:
    owner: "Expression"
    name: str


@dataclass(frozen=True)
class Call:
    """A call or an array index, which VBScript writes alike."""

    target: "Expression"
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Operation:
    """Operators of equal rank, applied from left to right."""

    first: "Expression"
    rest: tuple[tuple[str, "Expression"], ...]


Expression = Literal | Name | Member | Call | Operation


@dataclass(frozen=True)
class Assignment:
    target: Expression
    value: Expression


@dataclass(frozen=True)
class Dim:
    name: str
    last_index: Expression | None


@dataclass(frozen=True)
class Loop:
    variable: str
    over: Expression | tuple[Expression, Expression, Expression]  # An array, or first, last, step.
    body: list["Statement"]


@dataclass(frozen=True)
class Branch:
    condition: Expression
    then: list["Statement"]
    otherwise: list["Statement"]


@dataclass(frozen=True)
class OnError:
    resume: bool


Statement = Assignment | Dim | Loop | Branch | OnError | Expression

_TOKEN = re.compile(
    r"""[ \t\r]+|'[^\n]*|(?P<token>"(?:[^"\n]|"")*"|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"""
    r"|[A-Za-z]\w*|<>|<=|>=|[-+*/\\^&=<>().,:\n])|(?P<bad>.)",
    re.ASCII,
)
# Operators, from those that bind least to those that bind most.
_RANKS = (
    ("or",),
    ("and",),
    ("=", "<>", "<", ">", "<=", ">="),
    ("&",),
    ("+", "-"),
    ("mod",),
    ("\\",),
    ("*", "/"),
    ("^",),
)
_COMPARISON_RANK, _POWER_RANK = 2, 8
_CONSTANTS: dict[str, Constant] = {
    "true": True,
    "false": False,
    "empty": None,
    "vbcrlf": "\r\n",
    "vblf": "\n",
    "vbtab": "\t",
}
_END = ""
_BLOCK_ENDS = (_END, "next", "else", "end")
_SEPARATORS = (":", "\n")
_RESERVED = {"for", "to", "step", "next", "if", "then", "else", "end", "and", "or", "mod", "dim"}


def parse(script: str) -> list[Statement]:
    parser = _Parser(script)
    statements = parser.block()
    parser.expect(_END, "Expected statement")
    return statements


class _Parser:
    def __init__(self, script: str) -> None:
        matches = list(_TOKEN.finditer(script))
        if bad := next((match["bad"] for match in matches if match["bad"]), None):
            raise ScriptError("Unterminated string constant" if bad == '"' else "Invalid character")
        self._tokens = [_END, *reversed([match["token"] for match in matches if match["token"]])]

    def block(self, one_line: bool = False) -> list[Statement]:
        statements: list[Statement] = []
        while self._next not in _BLOCK_ENDS and not (one_line and self._next == "\n"):
            if not self._accept(*_SEPARATORS):
                statements += self._statement()
                if self._next not in _SEPARATORS + _BLOCK_ENDS:
                    raise ScriptError("Expected end of statement")
        return statements

    def expect(self, token: str, complaint: str | None = None) -> None:
        if self._next != token:
            raise ScriptError(complaint or f"Expected '{token.title()}'")
        self._take()

    @property
    def _next(self) -> str:
        return self._tokens[-1].lower()

    def _take(self) -> str:
        return self._tokens.pop() if len(self._tokens) > 1 else _END

    def _accept(self, *tokens: str) -> str | None:
        return self._take().lower() if self._next in tokens else None

    def _identifier(self) -> str:
        if not self._next[:1].isalpha():
            raise ScriptError("Expected identifier")
        return self._take()

    def _statement(self) -> list[Statement]:
        if self._accept("for"):
            return [self._loop()]
        if self._accept("if"):
            return [self._branch()]
        if self._accept("dim", "redim"):
            return self._declarations()
        if self._accept("on"):
            self.expect("error")
            resume = self._accept("resume", "goto") == "resume"
            self.expect("next" if resume else "0")
            return [OnError(resume)]
        self._accept("set", "call")
        target = self._reference(Name(self._identifier()))
        if self._accept("="):
            return [Assignment(target, self._expression())]
        if self._next in _SEPARATORS + _BLOCK_ENDS:
            return [target]
        return [Call(target, self._arguments())]

    def _loop(self) -> Loop:
        over: Expression | tuple[Expression, Expression, Expression]
        each = self._accept("each")
        variable = self._identifier()
        self.expect("in" if each else "=")
        over = self._expression()
        if not each:
            self.expect("to")
            last = self._expression()
            over = over, last, self._expression() if self._accept("step") else Literal(1)
        body = self.block()
        self.expect("next")
        return Loop(variable, over, body)

    def _branch(self) -> Branch:
        condition = self._expression()
        self.expect("then")
        one_line = self._next != "\n"
        then = self.block(one_line)
        otherwise = self.block(one_line) if self._accept("else") else []
        if self._next == "end" or not one_line:
            self.expect("end")
            self.expect("if")
        return Branch(condition, then, otherwise)

    def _declarations(self) -> list[Statement]:
        declared: list[Statement] = []
        while not declared or self._accept(","):
            name = self._identifier()
            declared.append(Dim(name, self._operand() if self._next == "(" else None))
        return declared

    def _arguments(self) -> tuple[Expression, ...]:
        arguments = [self._expression()]
        while self._accept(","):
            arguments.append(self._expression())
        return tuple(arguments)

    def _expression(self, rank: int = 0) -> Expression:
        if rank == len(_RANKS):
            return self._operand()
        if rank == _COMPARISON_RANK and self._accept("not"):
            return Call(Name("not"), (self._expression(rank),))
        first, rest = self._expression(rank + 1), []
        while operator := self._accept(*_RANKS[rank]):
            rest.append((operator, self._expression(rank + 1)))
        return Operation(first, tuple(rest)) if rest else first

    def _operand(self) -> Expression:
        if sign := self._accept("-", "+"):
            return Operation(Literal(0), ((sign, self._expression(_POWER_RANK)),))
        token = self._take()
        if token == "(":
            inner = self._expression()
            self.expect(")")
            return inner
        if token.startswith('"'):
            return Literal(token[1:-1].replace('""', '"'))
        if token.lstrip(".")[:1].isdigit():
            return Literal(int(token) if token.isdigit() and len(token) < 16 else float(token))
        if token.lower() in _CONSTANTS:
            return Literal(_CONSTANTS[token.lower()])
        if not token[:1].isalpha() or token.lower() in _RESERVED:
            raise ScriptError("Syntax error")
        return self._reference(Name(token))

    def _reference(self, target: Expression) -> Expression:
        while opening := self._accept(".", "("):
            if opening == ".":
                target = Member(target, self._identifier())
            else:
                target = Call(target, () if self._next == ")" else self._arguments())
                self.expect(")")
        return target
