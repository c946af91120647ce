// Gain against high voltage, with G = A V^b and the voltage for the target gain.

import { measured, volts } from "../format.js";
import { axis, chart, colour, lineTrace, pointsTrace } from "./chart.js";

export function gainCurveChart(curve) {
  const { points, voltage, target_gain, unit } = curve;
  const [low, high] = [points[0].hv, points.at(-1).hv];
  // A power law is a straight line on these axes.
  const stretch = (name, ends, dash) => {
    const gains = ends.map((hv) => curve.amplitude * hv ** curve.exponent);
    return lineTrace(name, ends, gains, { color: colour("edge"), width: 1.5, dash });
  };
  const measuredPoint = ({ hv, gain, gain_error, gain_systematic, scan_id }) => ({
    x: hv,
    y: gain,
    error: gain_error,
    hover: [volts(hv), measured(gain, gain_error, unit, gain_systematic)],
    href: `/scans/${scan_id}`,
  });
  const answer = measured(voltage, curve.voltage_error, "V", curve.voltage_systematic);
  const target = { x: voltage, y: target_gain, hover: answer };
  const traces = [
    stretch("Fit", [low, high], "solid"),
    curve.extrapolated && stretch("Extrapolated", [voltage < low ? low : high, voltage], "dot"),
    pointsTrace("Measured", points.map(measuredPoint)),
    voltage && pointsTrace("Target", [target], 1),
  ];
  const name = curve.quantity === "gain" ? "Gain" : "Peak";
  const layout = {
    xaxis: axis("High voltage (V)", {
      type: "log",
      minorloglabels: "complete",
      exponentformat: "none",
    }),
    yaxis: axis(`${name} (${unit})`, { type: "log", minorloglabels: "complete" }),
  };
  return chart("Gain against high voltage", { traces: traces.filter(Boolean), layout });
}
