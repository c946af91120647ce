"""The whole of `bench.toml`, and the rules that span its sections."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from pmtbench.calib.errors import InputError
from pmtbench.service.config.acceptance import AcceptanceConfig
from pmtbench.service.config.bench import BenchConfig
from pmtbench.service.config.monitoring import AlarmsConfig, NotificationsConfig
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.config.schedule import schedule_caution
from pmtbench.service.config.section import Section
from pmtbench.service.config.server import ServerConfig
from pmtbench.service.config.tube import TubeConfig
from pmtbench.service.names import Name

MOST_WORKERS = 64  # Each is a process, so a mistyped count could use up the memory.


class DatabaseConfig(Section):
    url: str = Field(default="sqlite:///pmtbench.db", repr=False)
    spool_folder: str = "spool"


class WorkersConfig(Section):
    count: int = Field(default=1, ge=0, le=MOST_WORKERS)
    fit_timeout_s: float = Field(default=60, gt=0, le=3600)


class Config(Section):
    database: DatabaseConfig = DatabaseConfig()
    workers: WorkersConfig = WorkersConfig()
    server: ServerConfig = ServerConfig()
    alarms: AlarmsConfig = AlarmsConfig()
    notifications: NotificationsConfig = NotificationsConfig()
    bench: BenchConfig | None = None
    tubes: list[TubeConfig] = Field(default=[])
    plans: dict[Name, PlanConfig] = Field(default={})
    acceptance: dict[Name, AcceptanceConfig] = Field(default={})

    def require_bench(self) -> BenchConfig:
        if self.bench is None:
            raise InputError("no [bench] is configured; `pmtbench init` writes a bench.toml")
        return self.bench

    def tubes_of(self, plan: PlanConfig) -> list[TubeConfig]:
        return [tube for tube in self.tubes if plan.tubes is None or tube.serial in plan.tubes]

    def cautions(self) -> Iterator[str]:
        """What is accepted, yet unlikely to be meant, as "key: cause"."""
        schedules = {f"plans.{name}.schedule": plan.schedule for name, plan in self.plans.items()}
        schedules["notifications.summary_schedule"] = self.notifications.summary_schedule
        for key, schedule in schedules.items():
            if caution := schedule_caution(schedule):
                yield f"{key}: {caution}"

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if faults := list(self._faults()):
            raise ValueError("\n  ".join(faults))
        return self

    def _faults(self) -> Iterator[str]:
        if self.bench is None:
            if self.tubes or self.plans:
                yield "bench: missing, and [[tubes]] and [plans] need one"
            return
        if not self.tubes:
            yield "tubes: a bench needs at least one [[tubes]] table"
        for index, tube in enumerate(self.tubes):
            for fault in _tube_faults(tube, self.tubes[:index], self.bench):
                yield f"tubes[{index}].{fault}"
        for name, plan in self.plans.items():
            for fault in self.plan_faults(plan):
                yield f"plans.{name}.{fault}"

    def plan_faults(self, plan: PlanConfig) -> Iterator[str]:
        """Why this bench cannot run `plan`, as "key: cause"."""
        bench = self.require_bench()
        for serial in set(plan.tubes or ()) - {tube.serial for tube in self.tubes}:
            yield f"tubes: {serial!r} is not among the [[tubes]]"
        ceiling = bench.generator.max_led_volts
        if ceiling and plan.led_volts and max(plan.led_volts) > ceiling:
            yield f"led_volts: {max(plan.led_volts):g} V is above max_led_volts ({ceiling:g} V)"
        if plan.steps_voltage and bench.supply.kind == "manual":
            key = "hv" if plan.hv else "target_gain"
            yield f'{key}: a manual supply cannot be stepped; set bench.supply.kind = "caen"'
        for tube in self.tubes_of(plan):
            if plan.hv and tube.max_hv and max(plan.hv) > tube.max_hv:
                yield f"hv: {max(plan.hv):g} V is above {tube.serial}'s max_hv ({tube.max_hv:g} V)"


def _tube_faults(tube: TubeConfig, earlier: list[TubeConfig], bench: BenchConfig) -> Iterator[str]:
    for key in ("serial", "channel", "supply_channel"):
        value = getattr(tube, key)
        if value is not None and any(getattr(other, key) == value for other in earlier):
            yield f"{key}: {value!r} is used by another tube"
    if fault := bench.scope.channel_fault(tube.channel):
        yield f"channel: {fault}"
    left, right = bench.scope.screen_ns
    for key in ("gate_start_ns", "gate_stop_ns"):
        if not left <= getattr(tube, key) <= right:
            yield f"{key}: is off the screen, which shows {left:g} to {right:g} ns"
    if bench.supply.kind != "manual":
        for key in ("supply_channel", "hv", "max_hv", "max_current_ua"):
            if getattr(tube, key) is None:
                yield f"{key}: missing, and a {bench.supply.kind} supply needs it"
