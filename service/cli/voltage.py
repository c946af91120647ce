"""`pmtbench voltage`: a tube's gain curve, and the high voltage for a target gain."""

from typing import Annotated

import typer

from pmtbench.calib.notation import measured
from pmtbench.service.cli.options import (
    ConfigOption,
    DbOption,
    SerialArgument,
    TagOption,
    TargetOption,
    open_chosen_database,
)
from pmtbench.service.cli.output import JsonOption, print_json, print_table
from pmtbench.service.queries.gain_curve import gain_curve
from pmtbench.service.schemas.gains import GainCurve
from pmtbench.service.store.columns import MAX_ID


def command(
    serial: SerialArgument,
    target: TargetOption = None,
    scan: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=MAX_ID,
            metavar="N",
            help="The scan_id of a voltage scan, in place of the latest.",
        ),
    ] = None,
    tag: TagOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Fit G = A V^b to a tube's gains, and give the high voltage for a target gain."""
    with open_chosen_database(config, db) as database, database.read() as session:
        curve = gain_curve(session, serial, target, tag, scan)
    if as_json:
        print_json(curve.model_dump())
        return
    rows = (
        (x.hv, measured(x.gain, x.gain_error, curve.unit, x.gain_systematic), x.taken_at, x.scan_id)
        for x in curve.points
    )
    print_table(("hv", curve.quantity, "taken_at", "scan_id"), rows)
    print("\n".join(["", _law(curve), _answer(curve), *curve.notes]))


def _law(curve: GainCurve) -> str:
    quality = "" if curve.chi2_ndf is None else f", chi2/ndf {curve.chi2_ndf:.2f}"
    exponent = measured(curve.exponent, curve.exponent_error)
    return f"G = A V^b with A = {curve.amplitude:.6g}, b = {exponent}{quality}"


def _answer(curve: GainCurve) -> str:
    if curve.voltage is None:
        return f"These gains are in {curve.unit}, not electrons: give --target in {curve.unit}."
    volts = measured(curve.voltage, curve.voltage_error, "V", curve.voltage_systematic)
    subject = "gain" if curve.quantity == "gain" else "peak"
    answer = f"A {subject} of {curve.target_gain:g} {curve.unit} needs {volts}."
    if curve.extrapolated:
        low, high = curve.points[0].hv, curve.points[-1].hv
        answer += f" This is extrapolated: the measurements span {low:g} to {high:g} V."
    return answer
