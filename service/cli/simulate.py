"""`pmtbench simulate`: the simulated instruments, for any client."""

import sys
from typing import Annotated, Any

import typer

from pmtbench.service.cli.output import JsonOption, print_json, print_note, print_table
from pmtbench.service.stopping import stop_on_signals
from pmtbench.simulator import R1408, R7081, SPARE, FastClock, RealClock, SimulatedBench
from pmtbench.simulator.bench import SCPI_PORT, VICP_PORT


def _port(help_text: str) -> Any:
    return typer.Option(min=0, max=65535, metavar="PORT", help=help_text)


def command(
    scope_port: Annotated[int, _port("The scope's VICP port; 0 for any free one.")] = VICP_PORT,
    generator_port: Annotated[
        int, _port("The generator's SCPI port; 0 for any free one.")
    ] = SCPI_PORT,
    supply_port: Annotated[
        int | None, _port("Add a CAEN supply on this port (usually 1470). Its outputs start off.")
    ] = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Skip ahead while a client waits for events or a ramp.")
    ] = False,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Seed of the random events.")
    ] = None,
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
    with stop_on_signals() as stop, bench:
        _announce(bench, as_json)
        stop.wait()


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
    headings = {"serial": "Tube", "channel": "Channel", "supply_channel": "Supply channel"}
    headings |= {"hv": "At volts", "gain": "True gain", "unit": "Unit"}
    if "supply" not in bench.ports:
        del headings["supply_channel"]
    print_table(list(headings.values()), ([tube[key] for key in headings] for tube in tubes))
    sys.stdout.flush()
    print_note("Listening. Press Ctrl-C to stop.")
