// A tube's recent changes against its tolerance. Plain SVG, so the overview needs no plotly.

import { el } from "../dom.js";

/** The position of each value between the extremes of `all`, as a percentage. */
function scale(all, from, to) {
  const low = Math.min(...all);
  const span = Math.max(...all) - low;
  return (value) => from + (to - from) * (span ? (value - low) / span : 1);
}

export function trendChart(points, tolerance, summary) {
  const limits = [tolerance, -tolerance];
  const x = scale(
    points.map((point) => Date.parse(point.taken_at)),
    2,
    98,
  );
  const y = scale([...points.map((point) => point.change_percent), ...limits], 95, 5);
  const places = points.map((point) => [
    `${x(Date.parse(point.taken_at))}%`,
    `${y(point.change_percent)}%`,
  ]);
  const [lastX, lastY] = places.at(-1);
  return el(
    "svg",
    { class: "trend", role: "img", "aria-label": summary },
    band(limits.map(y)),
    places
      .slice(1)
      .map(([x2, y2], index) => el("line", { x1: places[index][0], y1: places[index][1], x2, y2 })),
    places.map(([cx, cy]) => el("circle", { cx, cy, r: 2 })),
    el("circle", { class: "last", cx: lastX, cy: lastY, r: 5 }),
  );
}

function band([top, bottom]) {
  const middle = `${(top + bottom) / 2}%`;
  return [
    el("rect", { y: `${top}%`, width: "100%", height: `${bottom - top}%`, rx: 4 }),
    el("line", { class: "baseline", x1: 0, x2: "100%", y1: middle, y2: middle }),
  ];
}
