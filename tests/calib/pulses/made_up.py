"""Waveforms with known contents, made apart from both the finder and the simulator."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from pmtbench.calib.waveforms import Waveforms

RISE_NS, FALL_NS, WIDTH_NS = 3.623, 13.33, 9.973  # Of `pulse`, read off a fine grid.
PE_MV = 7.0


def pulse(ns):
    return np.exp(-2 * np.log(np.maximum(ns, 1e-3) / 8) ** 2)


@dataclass(frozen=True)
class MadeUp:
    length_ns: float = 20_000
    start_ns: float = 0
    sample_ns: float = 2
    mv_per_step: float = 0.16
    noise_mv: float = 0.25
    dark_hz: float = 0
    flash_pe: float = 0  # At 60 ns.
    flash_ns: float = 20
    afterpulses: float = 0
    several_electrons: float = 0  # The share of afterpulses that carry 2 to 15 PE.
    echo: tuple[float, float] | None = None  # Delay and ratio.
    ringing: float = 0
    sag_ns: float | None = None
    sine_mv: float = 0
    dtype: type = np.int8

    def blocks(self, events, seed):
        rng = np.random.default_rng(seed)
        size = max(int(2e6 * self.sample_ns / self.length_ns), 1)
        return [self._block(min(size, events - done), rng) for done in range(0, events, size)]

    def _block(self, events, rng):
        points = round(self.length_ns / self.sample_ns)
        mv = self._distorted(self._signal(events, points, rng))
        mv += self.noise_mv * rng.standard_normal(mv.shape, dtype=np.float32)
        low, high = np.iinfo(self.dtype).min, np.iinfo(self.dtype).max
        samples = np.clip(np.rint(high - 40 - mv / self.mv_per_step), low, high).astype(self.dtype)
        volts = self.mv_per_step / 1e3
        return Waveforms(samples, self.sample_ns, self.start_ns, volts, limits=(low, high))

    def _signal(self, events, points, rng):
        lit = np.arange(events).repeat(rng.poisson(self.flash_pe, events))
        after = lit[rng.random(lit.size) < self.afterpulses]
        dark = rng.integers(events, size=rng.poisson(self.dark_hz * 1e-9 * self.length_ns * events))
        early = rng.random(after.size) < 0.3
        times = np.concatenate(
            [
                rng.normal(60, 1.2, lit.size) + rng.uniform(0, self.flash_ns, lit.size),
                70 + rng.normal(np.where(early, 2000, 7000), np.where(early, 400, 800)),
                self.start_ns + rng.uniform(0, self.length_ns, dark.size),
            ]
        )
        heights = PE_MV * rng.normal(1, 0.25, times.size).clip(0.35)
        large = lit.size + np.flatnonzero(rng.random(after.size) < self.several_electrons)
        heights[large] *= rng.integers(2, 16, large.size)
        first = np.ceil((times - self.start_ns) / self.sample_ns).astype(int)
        places = first[:, None] + np.arange(round(200 / self.sample_ns))
        ns = self.start_ns + places * self.sample_ns - times[:, None]
        shapes = pulse(ns) + self.ringing * np.exp(-ns / 60) * np.sin(ns / 6) * (ns > 6 * np.pi)
        rows = np.broadcast_to(np.concatenate([lit, after, dark])[:, None], places.shape)
        seen = (places >= 0) & (places < points)
        mv = np.zeros((events, points), np.float32)
        np.add.at(mv, (rows[seen], places[seen]), (heights[:, None] * shapes)[seen].astype("f4"))
        return mv

    def _distorted(self, mv):
        if self.echo:
            delay = round(self.echo[0] / self.sample_ns)
            mv[:, delay:] += self.echo[1] * mv[:, :-delay]
        if self.sag_ns:
            kept = np.exp(-self.sample_ns / self.sag_ns)
            mv = lfilter([1, -1], [1, -kept], mv).astype("f4")
        if self.sine_mv:
            ns = self.sample_ns * np.arange(mv.shape[1])
            mv += self.sine_mv * np.sin(ns / 400 + np.arange(len(mv))[:, None])
        return mv
