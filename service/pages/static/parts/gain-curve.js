// The card that answers "at what voltage does this tube give that gain?"

import { ApiError, get, path } from "../api.js";
import { gainCurveChart } from "../charts/gain-curve.js";
import { el } from "../dom.js";
import { day, measured, number, volts } from "../format.js";
import { goTo, here } from "../navigation.js";
import { withErrors } from "./calibration.js";
import { card, facts, note, notice, scanLink, sentence } from "./widgets.js";

/** The curve, or {refusal}: a mistyped target must not take the whole page down. */
export async function loadGainCurve(serial, query) {
  try {
    return await get(path`/tubes/${serial}/gain-curve`, query);
  } catch (error) {
    if (error instanceof ApiError && [404, 409, 422].includes(error.status))
      return { refusal: error.message };
    throw error;
  }
}

export function gainCurveCard(curve, query) {
  const heading = [
    "Gain against high voltage",
    targetForm(query.target ?? curve.target_gain?.toExponential()),
  ];
  if (curve.refusal) return card(heading, notice("warning", sentence(curve.refusal)));
  const range = `${volts(curve.points[0].hv)} to ${volts(curve.points.at(-1).hv)}`;
  const answer = el(
    "div",
    { class: "stack spaced" },
    facts(
      curve.voltage && [
        `Voltage for ${curve.quantity === "gain" ? "" : "a peak of "}${number(curve.target_gain, 3)} ${curve.unit}`,
        withErrors(curve.voltage, curve.voltage_error, "V", curve.voltage_systematic),
        "lead",
      ],
      ["Exponent b", measured(curve.exponent, curve.exponent_error)],
      ["χ²/ndf", number(curve.chi2_ndf, 3)],
      ["Measured from", range],
      [
        "Source",
        curve.scan_id
          ? [scanLink(curve.scan_id), `, ${day(curve.points[0].taken_at)}`]
          : "Several scans",
      ],
    ),
    note("Fitted as G = A V", el("sup", {}, "b"), "."),
    curve.notes.map((text) => notice("quiet", sentence(text))),
    curve.extrapolated &&
      notice(
        "warning",
        el("strong", {}, "Extrapolated."),
        ` This voltage is outside the measured ${range}. Mind the tube's voltage limit.`,
      ),
  );
  return card(heading, el("div", { class: "grid pairs" }, answer, gainCurveChart(curve)));
}

function targetForm(value) {
  const onsubmit = (event) => {
    event.preventDefault();
    goTo(here({ target: event.target.elements.target.value.trim() }));
  };
  const input = el("input", { name: "target", size: 8, value: value?.replace("e+", "e") });
  return el(
    "form",
    { class: "actions", onsubmit },
    el("label", { class: "actions" }, "Target gain", input),
    el("button", {}, "Find voltage"),
  );
}
