"""Clients for the tests: pyvicp for the scope, bare sockets for the others."""

import socket
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import pyvicp

HOST = "127.0.0.1"
START = datetime(2026, 1, 5, 22, tzinfo=UTC)
PATIENCE = 20

GENERATOR_SETUP = (
    ":FUNC1 PULS;:FREQ1 500;:FUNC1:PULS:WIDT 20NS;:VOLT1:LOW 0;:VOLT1:HIGH 2.7;"
    ":VOLT2:LOW 0;:VOLT2:HIGH 1;:TRAC:CHAN1 ON;:OUTP1 ON;:OUTP2 ON"
)
SCOPE_SETUP = (
    'app.Acquisition.TriggerMode = "Stopped"',
    "set h = app.Acquisition.Horizontal : h.HorScale = 20e-9 : h.HorOffsetOrigin = 1",
    'h.SampleMode = "Sequence" : h.NumSegments = 1000',
    'app.Acquisition.C2.Coupling = "DC50" : app.Acquisition.Trigger.Source = "C2"',
    "app.Acquisition.Trigger.Edge.Level = 0.5",
)


class LineClient:
    def __init__(self, port):
        self.link = socket.create_connection((HOST, port), timeout=PATIENCE)
        self._lines = self.link.makefile("rb")

    def write(self, text):
        self.link.sendall(text.encode() + b"\r\n")

    def read(self):
        return self._lines.readline().decode()

    def ask(self, text):
        self.write(text)
        return self.read().strip()

    def close(self):
        self._lines.close()
        self.link.close()


class ScopeClient(pyvicp.Client):
    def __init__(self, port):
        super().__init__(HOST, port, timeout=PATIENCE)
        self.timeout = PATIENCE

    def write(self, text):
        self.send(text.encode())

    def ask_bytes(self, text):
        self.write(text)
        return bytes(self.receive())

    def ask(self, text):
        return self.ask_bytes(text).decode().removesuffix("\n")

    def run(self, script):
        return self.ask(f"VBS? '{script}'").removeprefix("VBS ")

    def get(self, path):
        return self.run(f"return = app.{path}")

    def do(self, *scripts):
        for script in scripts:
            assert self.run(f'{script} : return = "done"') == "done"

    def total(self, function=1):
        names = ("Under", "Inside", "Over")
        terms = " + ".join(f"app.Math.F{function}.Out.Result.Population{name}" for name in names)
        return int(self.run(f"return = {terms}"))

    def counts(self, function=1):
        text = self.run(f'return = join(app.Math.F{function}.Out.Result.BinPopulations, ",")')
        return np.array(text.split(","), dtype=int)

    def set_up_histogram(self, number, channel):
        self.do(
            f'set c = app.Acquisition.{channel} : c.Coupling = "DC50" : c.VerOffset = 0.15',
            f'set p = app.Measure.P{number} : p.View = true : p.ParamEngine = "Area"',
            f'p.Source1 = "{channel}" : p.GateStart = 3 : p.GateStop = 8',
            f'set f = app.Math.F{number} : f.View = true : f.Operator1 = "Histogram"',
            f'f.Source1 = "P{number}" : set s = f.Operator1Setup : s.AutoFindScale = false',
            "s.Bins = 1000 : s.Values = 250000 : s.HorScale = 2e-10 : s.Center = -8e-10",
        )

    def set_up(self):
        self.write("CHDR OFF")
        self.do(*SCOPE_SETUP)
        self.set_up_histogram(1, "C1")


class Lab:
    def __init__(self, bench, cleanup):
        self.bench, self.clock, self._cleanup = bench, bench.clock, cleanup

    def connect(self, name):
        client = (ScopeClient if name == "scope" else LineClient)(self.bench.ports[name])
        self._cleanup.callback(client.close)
        return client

    @cached_property
    def scope(self):
        return self.connect("scope")

    @cached_property
    def generator(self):
        return self.connect("generator")

    @cached_property
    def supply(self):
        return self.connect("supply")

    def set_up(self):
        assert self.generator.ask(f"{GENERATOR_SETUP};:SYST:ERR?").startswith("0")
        self.scope.set_up()
        return self

    def take(self, seconds):
        self.scope.write("CLSW;TRMD NORM")
        self.clock.sleep(seconds)
        self.scope.write("STOP")
        return self.scope.total()

    def moments(self, parameter=1):
        """The mean and standard deviation of the charge, in positive nVs."""
        mean, deviation = (
            float(self.scope.get(f"Measure.P{parameter}.{name}.Result.Value"))
            for name in ("mean", "sdev")
        )
        return -mean * 1e9, deviation * 1e9

    def signal(self, seconds=45):
        """The mean charge above the reference tube's pedestal."""
        self.take(seconds)
        return self.moments()[0] - 0.02199
