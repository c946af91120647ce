// How one tube's runs at one high voltage depend on the light. A right model gives level lines.

import { measured, number } from "../format.js";
import { axis, chart, colour, lineTrace, pointsTrace } from "./chart.js";

const MU = "μ, photoelectrons per trigger";

/** The shape that every model has. The others are a model's own parameters. */
export const WIDTH = "gain_sigma";

export function gainAgainstMu(runs, scanGain) {
  const points = runsTrace(runs, ({ mu, gain, gain_error }) => [mu, gain, gain_error]);
  const span = [Math.min(...points.x), Math.max(...points.x)];
  const line = { color: colour("edge"), width: 1.5, dash: "dash" };
  const level = scanGain ? [lineTrace("Whole scan", span, [scanGain, scanGain], line)] : [];
  return plot("Gain of each run against mu", [points, ...level], MU, `Gain (${runs[0].unit})`);
}

export function shapeAgainstMu(runs, shape) {
  const points = runsTrace(runs, (fit) =>
    shape === WIDTH
      ? [fit.mu, fit.gain_sigma, fit.gain_sigma_error]
      : [fit.mu, fit.parameters[shape], fit.parameter_errors[shape]],
  );
  const title = shape === WIDTH ? `Width of one photoelectron (${runs[0].unit})` : shape;
  return plot(`${title} against mu`, [points], MU, title);
}

export function muAgainstLed(runs) {
  const points = runsTrace(runs, (fit, run) => [run.led_voltage, fit.mu, fit.mu_error]);
  return plot("Mu against LED voltage", [points], "LED voltage (V)", MU);
}

function plot(summary, traces, x, y) {
  return chart(summary, { traces, layout: { xaxis: axis(x), yaxis: axis(y) } });
}

/** `place` gives a run's [x, y, error]. */
function runsTrace(runs, place) {
  const point = (run) => {
    const { status, gain, gain_error, gain_systematic, unit, mu } = run.calibration;
    const [x, y, error] = place(run.calibration, run);
    const hover = [
      `Run ${run.id}, ${status}`,
      measured(gain, gain_error, unit, gain_systematic),
      `μ ${number(mu, 3)}`,
    ];
    return { x, y, error, status, hover, href: `/runs/${run.id}` };
  };
  return pointsTrace("Runs", runs.map(point));
}
