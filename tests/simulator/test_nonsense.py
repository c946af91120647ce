"""No message, however wrong, breaks an instrument: `open_lab` fails on a logged exception."""

import random

from pmtbench.simulator import Quirks
from pmtbench.simulator.scope_settings import Settings
from pmtbench.simulator.scope_syntax import LONG_HEADERS

VALUES = ["", "0", "-1", "1", "7", "1e-320", "1e-9", "1e308", "1e999", "ON", "MAX", "MIN", "é", ","]


def test_the_scope_survives(ready):
    rng, paths = random.Random(1), list(Settings(Quirks()).values)
    first_paths = [path for path in paths if not {"3", "4", "5", "6", "7", "8"} & set(path)]
    for _ in range(500):
        header = rng.choice(["", "C1:", "F1:"]) + rng.choice(list(LONG_HEADERS))
        ready.scope.write(f"{header} {rng.choice(VALUES)}")
        ready.scope.write(f"VBS 'app.{rng.choice(first_paths)} = {rng.choice(VALUES)}'")
        ready.clock.sleep(rng.random())
    assert ready.scope.ask("*OPC?").endswith("1")


def test_the_generator_survives(ready):
    rng = random.Random(1)
    headers = (
        ":FREQ# :PULS:PER# :PULS:WIDT# :FUNC#:PULS:DCYC :PULS:TRAN# :PULS:DEL# :VOLT# :VOLT#:HIGH "
        ":VOLT#:LOW :VOLT#:OFFS :VOLT#:LIM :VOLT#:LIM:HIGH :OUTP#:LOAD :OUTP#:IMP :TRAC:CHAN#"
    )
    ready.scope.write("TRMD NORM;VBS 'app.Math.F1.Operator1Setup.Values = 100'")
    for _ in range(500):
        header = rng.choice(headers.split()).replace("#", rng.choice("12"))
        low, high = ready.generator.ask(f"{header} {rng.choice(VALUES)};:VOLT1:LOW?;HIGH?").split(
            ";"
        )
        assert float(low) <= float(high)
