import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmtbench.simulator import Quirks
from pmtbench.simulator.vbs import Interpreter
from pmtbench.simulator.vbs_syntax import ScriptError


class Application:
    def read(self, path, arguments):
        return (3, 1, 4)

    def write(self, path, value):
        raise ScriptError(f"{path} is read-only")


def run(script):
    return Interpreter(Application(), Quirks()).run(script)


@pytest.mark.parametrize(
    ("script", "result"),
    [
        ("return = 1 + 2 * 3 - -2 ^ 2", "11"),
        ("return = 7 \\ 2 & 7 mod 4 & 1 / 4", "330.25"),
        ('return = "say ""a:b""" & chr(44) & 2e-12', 'say "a:b",2E-12'),
        ('return = "1" + "2" & cint(2.5) & cint(true) & cstr(true)', "122-1True"),
        ("return = 1 < 2 and not 2 <= 1", "-1"),
        (
            "a = app.X : for i = lbound(a) to ubound(a) : s = s & a(i) : next : return = s & i",
            "3143",
        ),
        ("for i = 5 to 1 step -2 : for j = 1 to 2 : n = n + i : next : next : return = n", "18"),
        ("for each x in app.X : return = return + x : next", "8"),
        ('dim a(2), b : a(1) = "x" : Return = Join(A, "|")', "|x|"),
        ("if 1 = 2 then return = 1 else return = 2 : return = return + 1", "3"),
        ("if true then\nreturn = 1 ' a comment\nelse\nreturn = 2\nend if", "1"),
        ("on error resume next : app.X = 1 : return = err.description", "app.X is read-only"),
        ("x = 1", ""),
    ],
)
def test_scripts(script, result):
    assert run(script) == result


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("return = 1 2", "Expected end of statement"),
        ("for i = 1 to 2", "Expected 'Next'"),
        ('return = "open', "Unterminated string"),
        ("return = 1 / 0", "Division by zero"),
        ('return = "a" * 2', "Type mismatch"),
        ("return = app.X", "Type mismatch"),
        ("a = app.X : return = a(3)", "Subscript out of range"),
        ("return = cint(40000)", "Overflow"),
        ("return = x.y", "Object required"),
        ("return = chr()", "Wrong number of arguments"),
        ("on error resume next : for i = 1 to 2 step 0 : next", "time was exceeded"),
        ('s = "x" : for i = 1 to 99 : s = s & s : next', "Out of string space"),
        pytest.param("return = " + "(" * 5000, "Out of stack space", id="nested"),
    ],
)
def test_errors(script, complaint):
    with pytest.raises(ScriptError, match=complaint):
        run(script)


def test_variables_survive_and_errors_are_ordinary_replies(lab):
    lab.scope.write("VBS 'x = \"a;b\"'")
    assert lab.scope.ask("VBS? 'return = x';*OPC?") == "VBS a;b;*OPC 1"
    assert lab.scope.ask("VBS? 'return = app.Acquisition.C1.Colour'") == (
        "VBS Object doesn't support this property or method: 'app.Acquisition.C1.Colour'"
    )


PIECES = '1 0 1e999 -1 .5 "a" "" x app.X err ( ) , . : = & + ^ / mod not if then for next chr join'


@given(st.lists(st.sampled_from(PIECES.split()), max_size=7).map(" ".join) | st.text())
def test_any_script_gives_text_or_a_script_error(script):
    with contextlib.suppress(ScriptError):
        assert isinstance(run(f"return = {script}"), str)
