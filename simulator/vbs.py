"""Runs VBScript against the scope's `app` object. Variables survive between scripts."""

from collections.abc import Iterator
from typing import Protocol

from pmtbench.simulator import vbs_syntax as syntax
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.vbs_syntax import Expression, ScriptError, Statement
from pmtbench.simulator.vbs_values import (
    LONGEST_VALUE,
    Node,
    Runtime,
    Value,
    to_array,
    to_boolean,
    to_number,
)

_MOST_STEPS = 200_000  # A runaway loop must not wedge the bench.
_RUNTIME_ERROR = 438


class Application(Protocol):
    def read(self, path: str, arguments: list[Value]) -> Value: ...

    def write(self, path: str, value: Value) -> None: ...


class Interpreter:
    def __init__(self, application: Application, quirks: Quirks) -> None:
        self._application = application
        self._quirks = quirks
        self._runtime = Runtime(quirks)
        self._variables: dict[str, Value] = {"app": Node("app"), "err": Node("err")}
        self._steps = 0
        self._resume_on_error = False
        self._last_error = ""

    def run(self, script: str) -> str:
        """The text of what the script assigned to `return`. Raises ScriptError."""
        self._steps, self._resume_on_error, self._last_error = 0, False, ""
        self._variables["return"] = None
        try:
            self._run_block(syntax.parse(script))
        except RecursionError:
            raise ScriptError("Out of stack space") from None
        result = self._variables["return"]
        if isinstance(result, bool):
            result = self._quirks.true_value * result
        return self._runtime.text(result)

    def _run_block(self, statements: list[Statement]) -> None:
        self._steps += 1 + len(statements)
        if self._steps > _MOST_STEPS:
            self._resume_on_error = False
            raise ScriptError("Script execution time was exceeded")
        for statement in statements:
            try:
                self._run_statement(statement)
            except ScriptError as error:
                self._fail(error)
            except (ValueError, OverflowError):
                self._fail(ScriptError("Invalid procedure call or argument"))

    def _fail(self, error: ScriptError) -> None:
        if not self._resume_on_error:
            raise error
        self._last_error = str(error)

    def _run_statement(self, statement: Statement) -> None:
        match statement:
            case syntax.Assignment(target, value):
                self._assign(target, self._evaluate(value))
            case syntax.Dim(name, last_index):
                self._variables[name.lower()] = self._new_array(last_index) if last_index else None
            case syntax.Loop(variable, _, body):
                for item in self._loop_values(statement):
                    self._variables[variable.lower()] = item
                    self._run_block(body)
            case syntax.Branch(condition, then, otherwise):
                self._run_block(then if to_boolean(self._evaluate(condition)) else otherwise)
            case syntax.OnError(resume):
                self._resume_on_error, self._last_error = resume, ""
            case syntax.Name(name):
                raise ScriptError(f"Type mismatch: '{name}'")
            case _:
                self._evaluate(statement)

    def _new_array(self, last_index: Expression) -> list[Value]:
        size = round(to_number(self._evaluate(last_index))) + 1
        if not 0 <= size <= LONGEST_VALUE:
            raise ScriptError("Out of memory")
        self._steps += size // 100
        return [None] * size

    def _loop_values(self, loop: syntax.Loop) -> Iterator[Value]:
        if not isinstance(loop.over, tuple):
            yield from to_array(self._evaluate(loop.over))
            return
        value, last, step = (to_number(self._evaluate(part)) for part in loop.over)
        while value <= last if step >= 0 else value >= last:
            yield value
            value = to_number(self._variables[loop.variable.lower()]) + step
        self._variables[loop.variable.lower()] = value

    def _assign(self, target: Expression, value: Value) -> None:
        match target:
            case syntax.Name(name) if name.lower() not in ("app", "err"):
                self._variables[name.lower()] = value.copy() if isinstance(value, list) else value
            case syntax.Member():
                self._application.write(self._path(target), value)
            case syntax.Call(syntax.Name(name), (index,)):
                array = to_array(self._variables.get(name.lower()))
                if isinstance(array, tuple):
                    array = self._variables[name.lower()] = list(array)
                array[_position(len(array), [self._evaluate(index)])] = value
            case _:
                raise ScriptError("Illegal assignment")

    def _evaluate(self, expression: Expression) -> Value:
        match expression:
            case syntax.Literal(value):
                return value
            case syntax.Name(name):
                return self._variables.get(name.lower())
            case syntax.Member():
                return self._read(self._path(expression), [])
            case syntax.Call(target, arguments):
                return self._call(target, [self._evaluate(argument) for argument in arguments])
            case syntax.Operation(first, rest):
                result = self._evaluate(first)
                for symbol, operand in rest:
                    result = self._runtime.apply(symbol, result, self._evaluate(operand))
                return result

    def _call(self, target: Expression, arguments: list[Value]) -> Value:
        if isinstance(target, syntax.Member):
            return self._read(self._path(target), arguments)
        if isinstance(target, syntax.Name) and target.name.lower() not in self._variables:
            if target.name.lower() not in self._runtime.functions:
                raise ScriptError(f"Type mismatch: '{target.name}'")
            try:
                return self._runtime.functions[target.name.lower()](*arguments)
            except TypeError:
                raise ScriptError(f"Wrong number of arguments: '{target.name}'") from None
        return element(self._evaluate(target), arguments)

    def _path(self, member: syntax.Member) -> str:
        if isinstance(member.owner, syntax.Member):
            return f"{self._path(member.owner)}.{member.name}"
        owner = self._evaluate(member.owner)
        if not isinstance(owner, Node):
            raise ScriptError("Object required")
        return f"{owner.path}.{member.name}"

    def _read(self, path: str, arguments: list[Value]) -> Value:
        match path.lower():
            case "err.number":
                return _RUNTIME_ERROR if self._last_error else 0
            case "err.description":
                return self._last_error
            case "err.clear":
                self._last_error = ""
                return None
        return self._application.read(path, arguments)


def element(array: Value, indices: list[Value]) -> Value:
    items = to_array(array)
    return items[_position(len(items), indices)]


def _position(length: int, indices: list[Value]) -> int:
    if len(indices) != 1 or not 0 <= round(to_number(indices[0])) < length:
        raise ScriptError("Subscript out of range")
    return round(to_number(indices[0]))
