// The charts of one tube's runs in a scan, at one high voltage at a time.

import { WIDTH, gainAgainstMu, muAgainstLed, shapeAgainstMu } from "../charts/light.js";
import { el } from "../dom.js";
import { volts } from "../format.js";
import { card, note, tabs } from "./widgets.js";

export function lightCards(allRuns, gains, query) {
  const fittedAt = (hv) => allRuns.filter((run) => run.hv === hv && run.calibration?.gain != null);
  const voltages = [...new Set(allRuns.map((run) => run.hv))].filter(
    (hv) => fittedAt(hv).length > 1,
  );
  if (!voltages.length) return null;
  const hv = voltages.find((each) => String(each) === query.hv) ?? voltages[0];
  const runs = fittedAt(hv);
  const withLed = runs.filter((run) => run.led_voltage != null);
  const scanGain = gains.find((gain) => gain.hv === hv)?.calibration.gain;
  const choices = voltages.map((each) => [String(each), volts(each)]);
  return [
    voltages.length > 1 && tabs("High voltage", "hv", String(hv), choices),
    el(
      "div",
      { class: "grid" },
      card("Gain against μ", gainAgainstMu(runs, scanGain)),
      shapeCard(runs, query),
      withLed.length > 1 && card("μ against LED voltage", muAgainstLed(withLed)),
    ),
    runs.some((run) => run.calibration.status !== "ok") && note("Hollow marks are suspect runs."),
  ];
}

function shapeCard(runs, query) {
  const parameters = Object.keys(runs[0].calibration.parameters);
  const shape = parameters.includes(query.shape) ? query.shape : WIDTH;
  const choices = [[WIDTH, "width"], ...parameters.map((name) => [name, name])];
  return card(
    "Shape against μ",
    shapeAgainstMu(runs, shape),
    tabs("Shape", "shape", shape, choices),
  );
}
