// A tube's gain against time, with its baselines, limits, alarms and events.

import { localTime, measured, signedPercent, when, words } from "../format.js";
import { axis, chart, colour, lineTrace, pointsTrace } from "./chart.js";

const STRIP = 0.1; // The share of the height for marks that have no gain.
const MARGIN_MS = 12 * 3600 * 1000;

/** `gains` share one voltage and unit, and `baselines` are theirs. All are oldest first. */
export function historyChart({ gains, baselines, alarms, events }) {
  const span = timeSpan(gains, events);
  const inView = (time) => Date.parse(time) >= span[0] && Date.parse(time) <= span[1];
  const withStatus = (status) => gains.filter((gain) => gain.status === status).map(gainPoint);
  const marks = [
    markTrace("Failed fit", "x-thin-open", "bad", 0.35, withStatus("failed")),
    markTrace(
      "Alarm",
      "triangle-down",
      "bad",
      0.65,
      alarms.filter((a) => inView(a.taken_at)).map(alarmPoint),
    ),
    markTrace(
      "Event",
      "diamond",
      "series-4",
      0.5,
      events.filter((e) => inView(e.at)).map(eventPoint),
    ),
  ];
  const shown = baselines.filter(({ ends_at }) => !ends_at || Date.parse(ends_at) > span[0]);
  const traces = [
    pointsTrace("Gain", withStatus("ok")),
    pointsTrace("Suspect", withStatus("suspect"), 1),
    ...limitTraces(shown, span),
    ...marks,
  ];
  const layout = {
    xaxis: axis("", { type: "date", range: span.map(localTime), anchor: "y3" }),
    yaxis: axis(`Gain (${gains[0].unit})`, { domain: [STRIP, 1] }),
    yaxis2: percentAxis(shown.at(-1)),
    yaxis3: { domain: [0, STRIP], range: [0, 1], fixedrange: true, visible: false },
    shapes: marks.slice(1).flatMap(({ x, marker }) => x.map((time) => upright(time, marker.color))),
    showlegend: true,
  };
  const filled = traces.filter((trace) => trace.x.length);
  return chart("Gain against time", { traces: filled, layout }, "tall");
}

/** Reaches to the last event too, so that one just recorded is in view. */
function timeSpan(gains, events) {
  const first = Date.parse(gains[0].taken_at);
  const last = Math.max(
    Date.parse(gains.at(-1).taken_at),
    ...events.map(({ at }) => Date.parse(at)),
  );
  const margin = Math.max(MARGIN_MS, 0.015 * (last - first));
  return [first - margin, last + margin];
}

function gainPoint({ taken_at, gain, gain_error, unit, status, reasons, scan_id }) {
  const value = gain != null && measured(gain, gain_error, unit);
  return {
    x: localTime(taken_at),
    y: gain,
    error: gain_error,
    status,
    hover: [value, `${when(taken_at)}, scan ${scan_id}`, status !== "ok" && status, reasons],
    href: `/scans/${scan_id}`,
  };
}

function alarmPoint({ taken_at, kind, severity, state }) {
  return {
    x: localTime(taken_at),
    hover: [`${words(kind)}: ${severity}, ${state}`, when(taken_at)],
  };
}

function eventPoint({ at, name, reason, new_baseline }) {
  return {
    x: localTime(at),
    hover: [reason, `${when(at)}, ${name}`, new_baseline && "New baseline"],
  };
}

/** Marks in the strip under the gains, at a height from 0 to 1. */
function markTrace(name, symbol, tone, height, points) {
  return {
    ...pointsTrace(
      name,
      points.map((point) => ({ ...point, y: height })),
    ),
    error_y: { visible: false },
    marker: { symbol, size: 11, color: colour(tone) },
    yaxis: "y3",
  };
}

function upright(x, color) {
  const line = { color, width: 1 };
  return {
    type: "line",
    x0: x,
    x1: x,
    yref: "paper",
    y0: 0,
    y1: 1,
    line,
    opacity: 0.4,
    layer: "below",
  };
}

const level = (baseline, percent) => baseline.gain * (1 + percent / 100);

function limitTraces(baselines, [, end]) {
  const trace = (name, tone, dash, percentsOf) => {
    const pieces = baselines.flatMap((baseline) => {
      const from = localTime(Date.parse(baseline.starts_at) - MARGIN_MS);
      const to = localTime(baseline.ends_at ? Date.parse(baseline.ends_at) + MARGIN_MS : end);
      const y = (percent) => level(baseline, percent);
      return percentsOf(baseline).flatMap((p) => [
        [from, y(p)],
        [to, y(p)],
        [null, null],
      ]);
    });
    const line = { color: colour(tone), width: 1.2, dash };
    return lineTrace(
      name,
      pieces.map(([x]) => x),
      pieces.map(([, y]) => y),
      line,
      { yaxis: "y2" },
    );
  };
  return [
    trace("Baseline", "edge", "solid", () => [0]),
    trace("Warning", "warning", "dash", ({ warning_percent: p }) => [p, -p]),
    trace("Critical", "bad", "dot", ({ critical_percent: p }) => [p, -p]),
  ];
}

/** The same scale as the gain, labelled at the limits of the latest baseline. */
function percentAxis(baseline) {
  if (!baseline) return undefined;
  const { warning_percent: warning, critical_percent: critical } = baseline;
  const percents = [-critical, -warning, 0, warning, critical];
  return axis("", {
    overlaying: "y",
    matches: "y",
    side: "right",
    showgrid: false,
    tickmode: "array",
    tickvals: percents.map((percent) => level(baseline, percent)),
    ticktext: percents.map((percent) => signedPercent(percent).replace(".0", "")),
  });
}
