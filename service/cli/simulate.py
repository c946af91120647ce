"""`pmtbench simulate`: the simulated instruments, for any client."""

import contextlib
import signal
import sys
import time
from typing import Annotated

import typer

from pmtbench.service.cli.output import JsonOption, print_json, print_note, print_table
from pmtbench.simulator import R1408, R7081, SPARE, FastClock, RealClock, SimulatedBench


def command(
    scope_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The scope's VICP port; 0 for any free one.")
    ] = 1861,
    generator_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The generator's SCPI port; 0 for any free one.")
    ] = 5025,
    supply_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            help="Wire in a CAEN supply on this port (usually 1470). Its outputs start off.",
        ),
    ] = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Skip ahead while a client waits for events or a ramp.")
    ] = False,
    seed: Annotated[int | None, typer.Option(min=0, help="Seed of the random events.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Serve simulated instruments on 127.0.0.1 until interrupted."""
    bench = SimulatedBench(
        (R1408, R7081, SPARE),
        clock=FastClock() if fast else RealClock(),
        seed=seed,
        scope_port=scope_port,
        generator_port=generator_port,
        supply_port=supply_port,
    )
    with contextlib.ExitStack() as cleanup, contextlib.suppress(KeyboardInterrupt):
        for number in (signal.SIGINT, signal.SIGTERM):
            previous = signal.signal(number, signal.default_int_handler)
            cleanup.callback(signal.signal, number, previous)
        cleanup.enter_context(bench)
        _announce(bench, as_json)
        while True:
            time.sleep(0.5)


def _announce(bench: SimulatedBench, as_json: bool) -> None:
    tubes = [
        {
            "serial": tube.serial,
            "channel": f"C{tube.scope_channel}",
            "supply_channel": tube.supply_channel,
            "hv": tube.nominal_voltage,
            "gain": bench.true_gain(tube.serial, tube.nominal_voltage),
            "unit": "nVs",
        }
        for tube in bench.tubes
    ]
    if as_json:
        ports = {f"{name}_port": port for name, port in bench.ports.items()}
        resources = {str(name): resource for name, resource in bench.resources.items()}
        print_json({**ports, **resources, "seed": bench.seed, "tubes": tubes})
        return
    instruments = [(name, port, bench.resources[name]) for name, port in bench.ports.items()]
    print_table(["Instrument", "Port", "VISA resource"], instruments)
    headings = ["Tube", "Channel", "Supply channel", "At volts", "True gain", "Unit"]
    print_table(headings, [list(tube.values()) for tube in tubes])
    sys.stdout.flush()
    print_note("Listening. Press Ctrl-C to stop.")
