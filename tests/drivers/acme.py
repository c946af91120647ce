"""The made-up instruments of docs/instruments.md, as loopback servers."""

from contextlib import contextmanager

import numpy as np

from tests.drivers.servers import serving

MU = 1.2
GAINS_NVS = {0: 0.12, 7: 0.2}


class AcmeBench:
    """Its photoelectrons are gaussian, and its baseline jumps by 2 mV from event to event."""

    def __init__(self):
        self.laser = {"id": "Acme laser", "emit": 0, "sync": 0}
        self.digitiser = {"id": "Acme digitiser"}
        self.flashes = self.batch = 0
        self._random = np.random.default_rng(5)

    def answer(self, state, line):
        name, _, value = line.partition(" ")
        if name == "ready?":
            return b"1" if self.batch and self.laser["sync"] else b"0"
        if name == "data?":
            return self._samples(GAINS_NVS[int(value)])
        if name in ("arm", "stop"):
            self.batch = int(value or 0)
        elif name.endswith("?"):
            return str(state[name[:-1]]).encode()
        elif value:
            state[name] = float(value)
        return b""

    def _samples(self, gain):
        random, events = self._random, self.batch
        self.flashes += events * self.laser["emit"]
        times = 2 * (self.digitiser["first"] + np.arange(int(self.digitiser["points"])))
        shape = np.exp(-0.5 * ((times - 95) / 4) ** 2)
        count = random.poisson(MU * self.laser["emit"], events)
        charges = random.normal(gain * count, 0.3 * gain * np.sqrt(count))
        volts = -np.outer(charges, shape / (2 * shape.sum())) + random.normal(0, 2e-3, (events, 1))
        volts += random.normal(0, 0.3e-3, volts.shape)
        return np.rint(volts * 2**13).astype("<i2").tobytes()


@contextmanager
def acme_bench():
    """Gives the bench, the laser's port and the digitiser's."""
    bench = AcmeBench()

    def talking(state):
        def talk(connection):
            for line in connection.makefile("rb"):
                reply = bench.answer(state, line.decode().strip())
                connection.sendall(b"%d\n%s" % (len(reply), reply))

        return talk

    with serving(talking(bench.laser)) as laser, serving(talking(bench.digitiser)) as digitiser:
        yield bench, laser, digitiser
