"""Waveforms of a simulated tube with no instruments in between, and the pulses behind them."""

from typing import NamedTuple

import numpy as np

from pmtbench.calib.nature.bench import Seed
from pmtbench.calib.waveforms import Waveforms
from pmtbench.simulator.events import Events, TruePulses
from pmtbench.simulator.sampling import HIGHEST_CODE, LOWEST_CODE, TimeAxis, digitise
from pmtbench.simulator.signals import NANO, InputSetting, Signal
from pmtbench.simulator.tubes import Led, TubeModel


class RecordedEvents(NamedTuple):
    waveforms: Waveforms
    pulses: TruePulses  # Some lie outside the window.


def record(
    tube: TubeModel,
    events: int,
    window_ns: tuple[float, float],
    *,
    seed: Seed,
    mu: float = 0.0,
    sample_ns: float = 1.0,
    volts_per_division: float = 0.005,
    flash_ns: float = 20.0,
    led: Led | None = None,
) -> RecordedEvents:
    """The tube at its nominal voltage, with 0 V a division below the top of the screen."""
    rng, interval = np.random.default_rng(seed), sample_ns * NANO
    channel = InputSetting("DC50", volts_per_division, 3 * volts_per_division, inverted=False)
    signal = Signal.of_tube(tube, tube.pedestal, gain_scale=1.0)
    if mu:
        signal = signal.lit(led or Led(), mu, 0.0, flash_ns * NANO)
    start, end = (time * NANO for time in window_ns)
    drawn = Events.draw(signal, events, (start - interval, end), rng).select(np.arange(events))
    offsets = -rng.random(events) * interval
    axis = TimeAxis(start + offsets, interval, round((end - start) / interval))
    waveforms = Waveforms(
        digitise(drawn, channel, axis, rng),
        sample_ns=sample_ns,
        start_ns=window_ns[0],
        volts_per_step=channel.step,
        zero_volts=-channel.offset,
        offsets_ns=offsets / NANO,
        limits=(LOWEST_CODE, HIGHEST_CODE),
    )
    return RecordedEvents(waveforms, drawn.pulses)
