// A tube's gain against time, with its baselines, limits, alarms and events.

import { localTime, measured, signedPercent, volts, when, words } from "../format.js";
import { result } from "../parts/calibration.js";
import { axis, chart, colour, lineTrace, pointsTrace } from "./chart.js";

const STRIP = 0.1; // The share of the height for marks that have no gain.
const MARGIN_MS = 12 * 3600 * 1000;

/** A baseline that no review has seen since an upgrade has only the configured limits. */
export const limitsOf = (baseline) => [
  baseline.tolerance_percent ?? baseline.warning_percent,
  baseline.critical_tolerance_percent ?? baseline.critical_percent,
];

/** `view` is "change", or "gain" for gains of one unit. All lists are oldest first. */
export function historyChart({ gains, baselines, alarms, events }, view) {
  const isChange = view === "change";
  const span = timeSpan(gains, events);
  const inView = (time) => Date.parse(time) >= span[0] && Date.parse(time) <= span[1];
  const withStatus = (status) =>
    gains.filter((gain) => gain.status === status).map((gain) => gainPoint(gain, isChange));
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
    markTrace(
      "New baseline",
      "square",
      "series-3",
      0.3,
      baselines
        .slice(1)
        .filter((b) => inView(b.starts_at))
        .map(baselinePoint),
    ),
  ];
  const shown = baselines.filter(({ ends_at }) => !ends_at || Date.parse(ends_at) > span[0]);
  const { name } = result(gains.at(-1));
  const title = isChange ? "From baseline (%)" : `${name} (${gains[0].unit})`;
  const traces = [
    pointsTrace(name, withStatus("ok")),
    isChange
      ? markTrace("Suspect", "square-open", "series-2", 0.35, withStatus("suspect"))
      : pointsTrace("Suspect", withStatus("suspect"), 1),
    ...(isChange ? limitTraces(shown, span) : []),
    ...marks,
  ];
  const layout = {
    xaxis: axis("", { type: "date", range: span.map(localTime), anchor: "y3" }),
    yaxis: axis(title, { domain: [STRIP, 1] }),
    yaxis3: { domain: [0, STRIP], range: [0, 1], fixedrange: true, visible: false },
    shapes: marks.slice(1).flatMap(({ x, marker }) => x.map((time) => upright(time, marker.color))),
    showlegend: !matchMedia("(max-width: 40rem)").matches, // On a phone it would hide the gains.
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

function gainPoint(gain, isChange) {
  const { taken_at, unit, hv, status, reasons, scan_id, change_percent } = gain;
  const { value, error, systematic } = result(gain);
  return {
    x: localTime(taken_at),
    y: isChange ? change_percent : value,
    error: isChange ? gain.change_error_percent : error,
    status,
    hover: [
      value != null && measured(value, error, unit, systematic),
      change_percent != null && `${signedPercent(change_percent)} from baseline`,
      `${when(taken_at)}, scan ${scan_id}${hv == null ? "" : `, ${volts(hv)}`}`,
      status !== "ok" && status,
      reasons,
    ],
    href: `/scans/${scan_id}`,
  };
}

function baselinePoint({ starts_at, reason }) {
  return { x: localTime(starts_at), hover: [`New baseline, ${when(starts_at)}`, reason] };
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

function limitTraces(baselines, [, end]) {
  const trace = (name, tone, dash, percentsOf) => {
    const pieces = baselines.flatMap((baseline) => {
      const from = localTime(Date.parse(baseline.starts_at) - MARGIN_MS);
      const to = localTime(baseline.ends_at ? Date.parse(baseline.ends_at) + MARGIN_MS : end);
      return percentsOf(limitsOf(baseline)).flatMap((p) => [
        [from, p],
        [to, p],
        [null, null],
      ]);
    });
    const line = { color: colour(tone), width: 1.2, dash };
    return lineTrace(
      name,
      pieces.map(([x]) => x),
      pieces.map(([, y]) => y),
      line,
    );
  };
  return [
    trace("Baseline", "edge", "solid", () => [0]),
    trace("Warning", "warning", "dash", ([p]) => [p, -p]),
    trace("Critical", "bad", "dot", ([, p]) => [p, -p]),
  ];
}
