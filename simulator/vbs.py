"""Runs VBScript against the scope's `app` object. Variables survive between scripts."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NoReturn, Protocol, TypeAlias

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
_RUNTIME_ERROR = 438  # VBScript's number for a missing property; here it serves for every error.

_Action: TypeAlias = Callable[[], object]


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
        self._compiled = lru_cache(maxsize=64)(self._compile)  # Clients repeat their scripts.

    def run(self, script: str) -> str:
        """The text of what the script assigned to `return`. Raises ScriptError."""
        self._steps, self._resume_on_error, self._last_error = 0, False, ""
        self._variables["return"] = None
        try:
            self._compiled(script)()
        except RecursionError:
            raise ScriptError("Out of stack space") from None
        result = self._variables["return"]
        if isinstance(result, bool):
            result = self._quirks.true_value * result
        return self._runtime.text(result)

    def _compile(self, script: str) -> _Action:
        """Closures loop over a histogram's bins far faster than a walk of the tree."""
        return self._block(syntax.parse(script))

    def _block(self, statements: list[Statement]) -> _Action:
        actions = [self._statement(statement) for statement in statements]

        def run() -> None:
            self._steps += 1 + len(actions)
            if self._steps > _MOST_STEPS:
                self._resume_on_error = False
                raise ScriptError("Script execution time was exceeded")
            for action in actions:
                try:
                    action()
                except ScriptError as error:
                    self._fail(error)
                except (ValueError, OverflowError):
                    self._fail(ScriptError("Invalid procedure call or argument"))

        return run

    def _fail(self, error: ScriptError) -> None:
        if not self._resume_on_error:
            raise error
        self._last_error = str(error)

    def _statement(self, statement: Statement) -> _Action:
        match statement:
            case syntax.Assignment(target, value):
                assign, evaluate = self._assignment(target), self._expression(value)
                return lambda: assign(evaluate())
            case syntax.Dim(name, last_index):
                return partial(self._declare, name.lower(), last_index)
            case syntax.Loop(_, _, body):
                return partial(self._loop, statement, self._block(body))
            case syntax.Branch(condition, then, otherwise):
                test, yes, no = (
                    self._expression(condition),
                    self._block(then),
                    self._block(otherwise),
                )
                return lambda: yes() if to_boolean(test()) else no()
            case syntax.OnError(resume):
                return partial(self._set_error_handling, resume)
            case syntax.Name(name):
                return partial(_refuse, f"Type mismatch: '{name}'")
            case _:
                return self._expression(statement)

    def _set_error_handling(self, resume: bool) -> None:
        self._resume_on_error, self._last_error = resume, ""

    def _declare(self, name: str, last_index: Expression | None) -> None:
        self._variables[name] = self._new_array(last_index) if last_index else None

    def _loop(self, loop: syntax.Loop, body: _Action) -> None:
        name = loop.variable.lower()
        for item in self._loop_values(loop):
            self._variables[name] = item
            body()

    def _new_array(self, last_index: Expression) -> list[Value]:
        size = round(to_number(self._evaluate(last_index))) + 1
        if not 0 <= size <= LONGEST_VALUE:
            raise ScriptError("Out of memory")
        self._steps += size // 100  # Or a loop could make large arrays for minutes.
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

    def _assignment(self, target: Expression) -> Callable[[Value], None]:
        match target:
            case syntax.Name(name) if name.lower() not in ("app", "err"):
                return partial(self._set_variable, name.lower())
            case syntax.Member():
                return lambda value: self._application.write(self._path(target), value)
            case syntax.Call(syntax.Name(name), (index,)):
                return partial(self._set_element, name.lower(), self._expression(index))
            case _:
                return lambda _: _refuse("Illegal assignment")

    def _set_variable(self, name: str, value: Value) -> None:
        self._variables[name] = value.copy() if isinstance(value, list) else value

    def _set_element(self, name: str, index: Callable[[], Value], value: Value) -> None:
        array = to_array(self._variables.get(name))
        if isinstance(array, tuple):
            array = self._variables[name] = list(array)
        array[_position(len(array), [index()])] = value

    def _evaluate(self, expression: Expression) -> Value:
        return self._expression(expression)()

    def _expression(self, expression: Expression) -> Callable[[], Value]:
        match expression:
            case syntax.Literal(value):
                return lambda: value
            case syntax.Name(name):
                return partial(self._variables.get, name.lower())
            case syntax.Member():
                return lambda: self._read(self._path(expression), [])
            case syntax.Call(target, arguments):
                given = [self._expression(argument) for argument in arguments]
                return lambda: self._call(target, [argument() for argument in given])
            case syntax.Operation(first, rest) if all(symbol == "&" for symbol, _ in rest):
                parts = [self._expression(part) for part in (first, *(each for _, each in rest))]
                return lambda: self._runtime.concatenate([part() for part in parts])
            case syntax.Operation(first, rest):
                steps = [(symbol, self._expression(operand)) for symbol, operand in rest]
                return partial(self._operate, self._expression(first), steps)

    def _operate(
        self, first: Callable[[], Value], steps: list[tuple[str, Callable[[], Value]]]
    ) -> Value:
        result = first()
        for symbol, operand in steps:
            result = self._runtime.apply(symbol, result, operand())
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


def _refuse(reason: str) -> NoReturn:
    raise ScriptError(reason)


def element(array: Value, indices: list[Value]) -> Value:
    items = to_array(array)
    return items[_position(len(items), indices)]


def _position(length: int, indices: list[Value]) -> int:
    if len(indices) != 1 or not 0 <= round(to_number(indices[0])) < length:
        raise ScriptError("Subscript out of range")
    return round(to_number(indices[0]))
