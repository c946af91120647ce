// Charge spectra: a stored one with its fit and residuals, and one that is still filling.

import { axis, chart, colour, lineTrace, seriesColour } from "./chart.js";

const LOWEST_SHOWN = 0.5;
const DASHES = ["dot", "5px,3px", "dashdot", "10px,3px"];

export function spectrumChart({ edges, counts, unit, fit }) {
  const centres = counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2);
  const traces = [histogramTrace(centres, counts)];
  const layout = axes(edges, counts, unit);
  if (!fit) return chart("Charge spectrum", { traces, layout }, "tall");
  traces.push(
    lineTrace("Fit", centres, fit.expected, { color: colour("text"), width: 1.5 }),
    ...fit.components.map((part) => componentTrace(centres, part)),
    residualsTrace(centres, fit.residuals),
  );
  const reach = fit.residuals.reduce((most, value) => Math.max(most, 1.1 * Math.abs(value)), 4);
  layout.xaxis.anchor = "y2";
  layout.yaxis.domain = [0.26, 1];
  layout.yaxis2 = axis("Residual (σ)", {
    domain: [0, 0.21],
    range: [-reach, reach],
    zeroline: true,
    zerolinecolor: colour("edge"),
  });
  return chart("Charge spectrum with its fit and residuals", { traces, layout }, "tallest");
}

export function liveChart({ tube, low, high, counts }) {
  const edge = (bin) => low + ((high - low) * bin) / counts.length;
  const edges = [...counts.keys(), counts.length].map(edge);
  const traces = [
    histogramTrace(
      counts.map((_, bin) => edge(bin + 0.5)),
      counts,
    ),
  ];
  return chart(`Live spectrum of ${tube}`, { traces, layout: axes(edges, counts, "nVs") });
}

/** The view leaves out the empty ends of the axis, and the far tails of a fit. */
function axes(edges, counts, unit) {
  const filled = (count) => count > 0;
  const first = Math.max(0, counts.findIndex(filled));
  const last = counts.some(filled) ? counts.findLastIndex(filled) : counts.length - 1;
  const margin = 0.02 * (edges[last + 1] - edges[first]);
  const highest = counts.reduce((a, b) => Math.max(a, b), 10);
  return {
    xaxis: axis(`Charge (${unit})`, { range: [edges[first] - margin, edges[last + 1] + margin] }),
    yaxis: axis("Events per bin", {
      type: "log",
      dtick: 1,
      range: [LOWEST_SHOWN, 1.6 * highest].map(Math.log10),
    }),
  };
}

function histogramTrace(centres, counts) {
  const line = { color: seriesColour(0), width: 1, shape: "hvh" };
  const filling = { fill: "tozeroy", fillcolor: colour("busy-wash"), hoverinfo: "x+y" };
  return lineTrace("Data", centres, counts, line, filling);
}

function componentTrace(centres, { photoelectrons, counts }) {
  const color = photoelectrons ? seriesColour(1 + ((photoelectrons - 1) % 3)) : colour("muted");
  const line = { color, width: 1.2, dash: DASHES[photoelectrons % DASHES.length] };
  return lineTrace(photoelectrons ? `${photoelectrons} PE` : "Pedestal", centres, counts, line);
}

function residualsTrace(centres, residuals) {
  return {
    name: "Residuals",
    mode: "markers",
    x: centres,
    y: residuals,
    yaxis: "y2",
    marker: { color: seriesColour(0), size: 3 },
    hoverinfo: "x+y",
    showlegend: false,
  };
}
