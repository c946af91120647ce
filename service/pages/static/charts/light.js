// How one tube's runs in a scan depend on the light. A right model gives level lines.

import { measured, number, volts } from "../format.js";
import { axis, chart, colour, lineTrace, pointsTrace } from "./chart.js";

const MU = "μ, photoelectrons per trigger";

/** `gains` are the scan's own, one for each high voltage. */
export function gainAgainstMu(runs, gains) {
  const traces = seriesByVoltage(runs, ({ calibration: fit }) => ({
    x: fit.mu,
    y: fit.gain,
    error: fit.gain_error,
  }));
  const layout = axes(MU, `Gain (${runs[0].unit})`, traces.length > 1 ? "log" : "linear");
  const mus = runs.map((run) => run.calibration.mu);
  const span = [Math.min(...mus), Math.max(...mus)];
  const line = { color: colour("edge"), width: 1.5, dash: "dash" };
  const levels = gains
    .filter(({ calibration }) => calibration.gain != null)
    .map(({ calibration: { gain } }, index) =>
      lineTrace("The scan's gain", span, [gain, gain], line, { showlegend: index === 0 }),
    );
  return chart("Gain of each run against mu", { traces: [...traces, ...levels], layout });
}

export function shapeAgainstMu(runs, shape) {
  const traces = seriesByVoltage(runs, ({ calibration: fit }) => ({
    x: fit.mu,
    y: fit.parameters[shape] ?? fit[shape],
    error: fit.parameter_errors[shape] ?? fit[`${shape}_error`],
  }));
  const title = shape === "gain_sigma" ? `Width of one photoelectron (${runs[0].unit})` : shape;
  return chart(`${title} against mu`, { traces, layout: axes(MU, title) });
}

export function muAgainstLed(runs) {
  const traces = seriesByVoltage(runs, ({ led_voltage, calibration: fit }) => ({
    x: led_voltage,
    y: fit.mu,
    error: fit.mu_error,
  }));
  return chart("Mu against LED voltage", { traces, layout: axes("LED voltage (V)", MU) });
}

function axes(x, y, type = "linear") {
  return { xaxis: axis(x), yaxis: axis(y, { type }) };
}

function seriesByVoltage(runs, place) {
  const voltages = [...new Set(runs.map((run) => run.hv))];
  return voltages.map((hv, index) => {
    const points = runs
      .filter((run) => run.hv === hv)
      .map((run) => ({ ...place(run), ...about(run) }));
    return pointsTrace(voltages.length > 1 ? volts(hv) : "Runs", points, index);
  });
}

function about({ id, calibration: { status, gain, gain_error, unit, mu } }) {
  const hover = [`Run ${id}, ${status}`, measured(gain, gain_error, unit), `μ ${number(mu, 3)}`];
  return { status, hover, href: `/runs/${id}` };
}
