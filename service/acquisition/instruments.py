"""From the configuration to drivers. Nothing here contacts an instrument until it is used."""

from collections.abc import Callable, Sequence
from typing import Self

from pmtbench.drivers.agilent81150a import PulseGenerator, PulseSetup
from pmtbench.drivers.caen import CaenSupply
from pmtbench.drivers.link import Link
from pmtbench.drivers.supply import ChannelLimits, ManualSupply, Supply
from pmtbench.drivers.wavepro import ChannelSetup, Oscilloscope, ScopeSetup
from pmtbench.service.config import Config
from pmtbench.service.config.bench import BenchConfig
from pmtbench.service.config.tube import TubeConfig

NANO = 1e-9


class Instruments:
    def __init__(self, config: Config, transcript: Callable[[str], None] | None = None) -> None:
        bench = config.require_bench()

        def link(name: str, resource: str) -> Link:
            return Link(
                name,
                resource,
                timeout_s=bench.timeout_s,
                backend=bench.visa_backend,
                baud_rate=bench.supply.baud_rate,  # Only a supply has a serial port.
                transcript=transcript,
            )

        self.generator = PulseGenerator(
            link("generator", bench.generator.resource), bench.generator.max_led_volts
        )
        self.scope = Oscilloscope(link("scope", bench.scope.resource))
        self.supply: Supply = ManualSupply()
        if bench.supply.resource:
            limits = _supply_limits(bench, config.tubes)
            self.supply = CaenSupply(
                link("supply", bench.supply.resource), limits, bench.supply.board
            )

    def identify(self) -> dict[str, str]:
        return {
            "generator": self.generator.identify(),
            "scope": self.scope.identify(),
            "supply": self.supply.identify(),
        }

    def close(self) -> None:
        for instrument in (self.generator, self.scope, self.supply):
            instrument.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def pulse_setup(bench: BenchConfig) -> PulseSetup:
    generator = bench.generator
    return PulseSetup(
        rate_hz=generator.rate_hz,
        width_s=generator.width_ns * NANO,
        edge_s=generator.edge_ns * NANO,
        trigger_volts=generator.trigger_volts,
        load_ohms=generator.load_ohms,
    )


def scope_setup(bench: BenchConfig, tubes: Sequence[TubeConfig]) -> ScopeSetup:
    scope = bench.scope
    return ScopeSetup(
        channels=tuple(
            ChannelSetup(
                channel=tube.channel,
                volts_per_division=tube.volts_per_division,
                offset_volts=tube.offset_volts,
                gate_start_s=tube.gate_start_ns * NANO,
                gate_stop_s=tube.gate_stop_ns * NANO,
            )
            for tube in tubes
        ),
        trigger_channel=scope.trigger_channel,
        trigger_level_volts=scope.trigger_level_volts,
        seconds_per_division=scope.ns_per_division * NANO,
        trigger_division=scope.trigger_division,
        max_segments=scope.max_segments,
    )


def _supply_limits(bench: BenchConfig, tubes: Sequence[TubeConfig]) -> dict[int, ChannelLimits]:
    ramp = bench.supply.ramp_volts_per_s
    return {
        tube.supply_channel: ChannelLimits(tube.max_hv, tube.max_current_ua, ramp)
        for tube in tubes
        if tube.supply_channel is not None and tube.max_hv and tube.max_current_ua
    }
