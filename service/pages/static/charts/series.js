// Plain charts of one quantity: against time, as waveforms, or as a histogram.

import { localTime, measured, when } from "../format.js";
import { axis, chart, colour, lineTrace, pointsTrace, seriesColour } from "./chart.js";

const HALF_DAY_MS = 12 * 3600 * 1000;

/** `readings` are {taken_at, scan_id, value}, and perhaps {error, status, reasons}. */
export function timeChart(label, unit, readings) {
  const point = ({ taken_at, scan_id, value, error, status, reasons }) => ({
    x: localTime(taken_at),
    y: value,
    error,
    status,
    hover: [measured(value, error, unit), `${when(taken_at)}, scan ${scan_id}`, reasons],
    href: `/scans/${scan_id}`,
  });
  const traces = [pointsTrace(label, readings.filter(({ value }) => value != null).map(point))];
  const layout = { xaxis: timeAxis(readings), yaxis: axis(`${label} (${unit})`) };
  return chart(`${label} against time`, { traces, layout });
}

/** Left to itself, plotly gives a single reading an axis of two milliseconds. */
function timeAxis(readings) {
  const times = new Set(readings.map(({ taken_at }) => Date.parse(taken_at)));
  if (times.size !== 1) return axis("", { type: "date" });
  const [only] = times;
  return axis("", { type: "date", range: [only - HALF_DAY_MS, only + HALF_DAY_MS].map(localTime) });
}

export function pulseChart({ start_ns, sample_ns, mean_mv, examples_mv }) {
  const times = mean_mv.map((_, sample) => start_ns + sample * sample_ns);
  const example = (heights, index) =>
    lineTrace(
      "Examples",
      times,
      heights,
      { color: colour("edge"), width: 1 },
      { showlegend: !index },
    );
  const mean = lineTrace("Mean", times, mean_mv, { color: seriesColour(0), width: 2.5 });
  const layout = { xaxis: axis("Time after the trigger (ns)"), yaxis: axis("Height (mV)") };
  return chart("Mean pulse", { traces: [...examples_mv.map(example), mean], layout });
}

export function histogramChart(name, title, edges, counts, scale = "linear") {
  const line = { color: seriesColour(0), width: 1.5, shape: "hv" };
  const traces = [lineTrace(name, edges, [...counts, counts.at(-1)], line)];
  const layout = { xaxis: axis(title), yaxis: axis("Pulses per bin", { type: scale }) };
  return chart(name, { traces, layout });
}
