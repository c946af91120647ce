// What a scan's waveforms showed of one tube.

import { get, getAll, path } from "../api.js";
import { histogramChart, pulseChart } from "../charts/series.js";
import { el } from "../dom.js";
import { measured, number, volts } from "../format.js";
import { badge, card, dotted, sentence, table } from "./widgets.js";

export async function loadPulses(scan, tube) {
  const [quantities, measurements, summaries] = await Promise.all([
    get("/quantities"),
    getAll("/measurements", { scan, tube }),
    get(path`/scans/${scan}/pulses`),
  ]);
  const described = quantities.items.flatMap(({ name, label }) =>
    measurements.filter((each) => each.quantity === name).map((each) => ({ ...each, label })),
  );
  return { measurements: described, summary: summaries.items.findLast((x) => x.tube === tube) };
}

export function pulseCards({ measurements, summary }) {
  const delays = measurements.find(({ details }) => details.delay_counts)?.details;
  const atVoltage = (title) => (summary.hv ? `${title} at ${volts(summary.hv)}` : title);
  return [
    measurements.length > 0 && card("Pulses", measurementsTable(measurements)),
    el(
      "div",
      { class: "grid" },
      summary && [
        card(atVoltage("Mean pulse"), pulseChart(summary)),
        card(atVoltage("Pulse heights"), heightsChart(summary)),
      ],
      delays && card("Afterpulse delays", delaysChart(delays)),
    ),
  ];
}

function heightsChart({ height_edges_mv, height_counts }) {
  return histogramChart("Pulse heights", "Height (mV)", height_edges_mv, height_counts, "log");
}

function delaysChart({ delay_edges_ns, delay_counts }) {
  const edges = delay_edges_ns.map((delay) => delay / 1000);
  return histogramChart("Afterpulse delays", "Delay (µs)", edges, delay_counts);
}

function measurementsTable(measurements) {
  const method = ({ details: { threshold_pe, hold_off_ns, live_time_s } }) =>
    dotted(
      threshold_pe && `threshold ${number(threshold_pe, 2)} PE`,
      hold_off_ns && `hold-off ${Math.round(hold_off_ns)} ns`,
      live_time_s && `live time ${number(live_time_s, 2)} s`,
    );
  const why = ({ reasons }) => reasons.map(sentence).join(" ");
  const columns = [
    ["Quantity", (row) => row.label],
    ["Verdict", (row) => badge(row.status)],
    ["Value", ({ value, error, unit }) => measured(value, error, unit)],
    ["High voltage", (row) => volts(row.hv)],
    ["Measured with", method, "prose"],
    measurements.some(why) && ["Why", why, "prose"],
  ];
  return table("Pulses", measurements, columns, "folding complete");
}
