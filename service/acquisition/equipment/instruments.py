"""From the configuration to drivers. Nothing here contacts an instrument until it is used."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self, cast

from pmtbench.calib.errors import InputError
from pmtbench.calib.waveforms import NS, Waveforms
from pmtbench.drivers.agilent81150a import PulseGenerator, PulseSetup
from pmtbench.drivers.caen import CaenSupply
from pmtbench.drivers.ceilings import CappedLight, CappedSupply
from pmtbench.drivers.link import Link
from pmtbench.drivers.plugins import Plugin, load_plugin
from pmtbench.drivers.roles import (
    Capture,
    ChannelLimits,
    HistogramDigitiser,
    Input,
    LightSource,
    Supply,
    WaveformDigitiser,
)
from pmtbench.drivers.supply import ManualSupply
from pmtbench.drivers.wavepro.screen import VERTICAL_DIVISIONS, Triggering
from pmtbench.drivers.wavepro.self_test import SelfTestingWavePro
from pmtbench.drivers.wavepro.waveforms import WaveProWaveforms
from pmtbench.service.acquisition.equipment.pulse_summary import PulseSummary
from pmtbench.service.acquisition.equipment.waveform_readout import WaveformReadout
from pmtbench.service.config import Config
from pmtbench.service.config.bench import BenchConfig
from pmtbench.service.config.tube import TubeConfig


class Instruments:
    """The drivers of one bench.

    `readouts` holds each way in which its digitiser can fill histograms, by its name in bench.toml,
    and `digitiser` is the configured one. `waveforms` is the same device, for raw waveforms.
    """

    def __init__(self, config: Config, transcript: Callable[[str], None] | None = None) -> None:
        self._bench = bench = config.require_bench()
        self._transcript = transcript
        self._plugins: list[Plugin] = []
        self.light = self._light()
        self.supply = self._supply(_supply_limits(bench, config.tubes))
        histograms, self.waveforms = self._digitisers()
        self.readouts: dict[str, HistogramDigitiser] = {}
        if histograms is not None:
            self.readouts["histograms"] = histograms
        self._by_waveforms = WaveformReadout(self.waveforms) if self.waveforms else None
        if self._by_waveforms:
            self.readouts["waveforms"] = self._by_waveforms
        self.readout: str = bench.scope.readout or next(iter(self.readouts))
        if self.readout not in self.readouts:
            raise InputError(f"bench.scope.readout: {bench.scope.kind!r} gives no {self.readout}")
        self.digitiser = self.readouts[self.readout]

    def hanging(self) -> list[str]:
        """The instruments whose drivers have not returned from a call."""
        return [plugin.name for plugin in self._plugins if plugin.is_hanging]

    def pulse_summary(self, channel: int) -> PulseSummary | None:
        """Of the latest run that was read out as waveforms, if there was one."""
        return self._by_waveforms.pulse_summary(channel) if self._by_waveforms else None

    def last_waveforms(self) -> Mapping[int, Waveforms]:
        """The last batch of the latest run that was read out as waveforms, by channel."""
        return self._by_waveforms.last_batch if self._by_waveforms else {}

    def fit_ranges(self) -> bool:
        """Whether the latest waveforms call for other ranges, which the next `configure` sets."""
        if self._by_waveforms is None or not self._bench.scope.auto_range:
            return False
        return self._by_waveforms.fit_ranges()

    def close(self) -> None:
        for instrument in (self.light, self.digitiser, self.supply):
            instrument.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _light(self) -> LightSource:
        config = self._bench.generator
        if config.is_plugin:
            plugin = self._plugin("generator", config.kind, config.options, LightSource)
            return CappedLight("generator", cast(LightSource, plugin), config.max_led_volts)
        assert config.max_led_volts  # The configuration demands it.
        pulse = PulseSetup(
            config.width_ns * NS, config.edge_ns * NS, config.trigger_volts, config.load_ohms
        )
        link = self._link("generator", config.resource)
        return PulseGenerator(link, config.max_led_volts, pulse)

    def _digitisers(self) -> tuple[HistogramDigitiser | None, WaveformDigitiser | None]:
        config = self._bench.scope
        if config.is_plugin:
            roles = WaveformDigitiser, HistogramDigitiser
            plugin = self._plugin("scope", config.kind, config.options, *roles)
            return (
                cast(HistogramDigitiser, plugin) if plugin.plays(HistogramDigitiser) else None,
                cast(WaveformDigitiser, plugin) if plugin.plays(WaveformDigitiser) else None,
            )
        link = self._link("scope", config.resource)
        trigger = Triggering(
            config.trigger_channel, config.trigger_level_volts, config.max_segments
        )
        return SelfTestingWavePro(link, trigger), WaveProWaveforms(link, trigger)

    def _supply(self, limits: dict[int, ChannelLimits]) -> Supply:
        config = self._bench.supply
        if config.is_plugin:
            plugin = self._plugin(
                "supply", config.kind, config.options | {"limits": limits}, Supply
            )
            return CappedSupply("supply", cast(Supply, plugin), limits)
        if config.kind == "manual":
            return ManualSupply()
        return CaenSupply(self._link("supply", config.resource), limits, config.board)

    def _plugin(self, name: str, kind: str, options: Mapping[str, object], *roles: type) -> Plugin:
        self._plugins.append(load_plugin(name, kind, options, *roles))
        return self._plugins[-1]

    def _link(self, name: str, resource: str | None) -> Link:
        assert resource  # The configuration demands it.
        return Link(
            name,
            resource,
            timeout_s=self._bench.timeout_s,
            backend=self._bench.visa_backend,
            baud_rate=self._bench.supply.baud_rate,  # Only a supply has a serial port.
            transcript=self._transcript,
        )


def capture_of(bench: BenchConfig, tubes: Sequence[TubeConfig]) -> Capture:
    left, right = bench.scope.screen_ns
    sample_s = bench.scope.sample_ns and bench.scope.sample_ns * NS
    return Capture(tuple(input_of(tube) for tube in tubes), (left * NS, right * NS), sample_s)


def input_of(tube: TubeConfig) -> Input:
    reach = tube.volts_per_division * VERTICAL_DIVISIONS / 2
    volts = (-tube.offset_volts - reach, -tube.offset_volts + reach)
    return Input(tube.channel, volts, (tube.gate_start_ns * NS, tube.gate_stop_ns * NS))


def _supply_limits(bench: BenchConfig, tubes: Sequence[TubeConfig]) -> dict[int, ChannelLimits]:
    ramp = bench.supply.ramp_volts_per_s
    return {
        tube.supply_channel: ChannelLimits(tube.max_hv, tube.max_current_ua, ramp)
        for tube in tubes
        if tube.supply_channel is not None and tube.max_hv and tube.max_current_ua
    }
