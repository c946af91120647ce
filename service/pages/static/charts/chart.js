// The <plotly-chart> element, and the look that all charts share.

import { el, present } from "../dom.js";

const SYMBOLS = ["circle", "square"];
// A finger on a chart scrolls the page, and a tap shows a point's label.
const IS_TOUCH = matchMedia("(pointer: coarse)").matches;

// The buttons are listed, so none appears that would send a chart elsewhere.
const CONFIG = {
  displaylogo: false,
  displayModeBar: IS_TOUCH ? false : "hover",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  showTips: false,
};

/** `figure` is {traces, layout}; `summary` tells a screen reader what it shows. */
export function chart(summary, figure, size = "") {
  return el("plotly-chart", { role: "group", "aria-label": summary, class: size, figure });
}

/** plotly reads tags in labels and fills in %{...}. This keeps a user's text as it was written. */
export const plain = (text) =>
  String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

export const seriesColour = (index) => colour(`series-${index + 1}`);

/**
 * Points {x, y, error, status, hover, href} of one series, told from others by shape and colour.
 * A point whose status is not ok is a hollow mark. A click follows `href`.
 */
export function pointsTrace(name, points, index = 0) {
  const color = seriesColour(index);
  const symbol = SYMBOLS[index];
  const doubtful = (point) => point.status && point.status !== "ok";
  return {
    name: plain(name),
    mode: "markers",
    x: points.map((point) => point.x),
    y: points.map((point) => point.y),
    error_y: { array: points.map((point) => point.error ?? 0), color, thickness: 1, width: 0 },
    marker: {
      color,
      size: points.length > 150 ? 4 : 7,
      symbol: points.map((point) => (doubtful(point) ? `${symbol}-open` : symbol)),
    },
    hoverinfo: "text",
    hovertext: points.map((point) => present(point.hover).map(plain).join("<br>")),
    customdata: points.map((point) => point.href ?? ""),
  };
}

export function lineTrace(name, x, y, line, settings = {}) {
  return { name: plain(name), mode: "lines", x, y, line, hoverinfo: "skip", ...settings };
}

export function axis(title, settings = {}) {
  return {
    title: { text: plain(title), standoff: 8 },
    gridcolor: colour("quiet-wash"),
    linecolor: colour("line"),
    showline: true,
    zeroline: false,
    ticklabelstandoff: 4,
    automargin: true,
    exponentformat: "power",
    fixedrange: IS_TOUCH,
    ...settings,
  };
}

function sharedLayout() {
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    margin: { l: 56, r: 12, t: 28, b: 40 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom" },
    hovermode: "closest",
    hoverlabel: {
      align: "left",
      bgcolor: colour("card"),
      bordercolor: colour("edge"),
      font: { color: colour("text") },
    },
  };
}

let plotlyLoaded;

function loadPlotly() {
  plotlyLoaded ??= new Promise((onload, onerror) => {
    document.head.append(el("script", { src: "/assets/plotly.min.js", onload, onerror }));
  }).catch((error) => {
    plotlyLoaded = null;
    throw error;
  });
  return plotlyLoaded;
}

class PlotlyChart extends HTMLElement {
  #figure;
  #drawn;
  #plot = el("div");
  #sizes = new ResizeObserver(() => this.#draw());

  set figure(figure) {
    this.#figure = figure;
    if (this.isConnected) this.#draw();
  }

  connectedCallback() {
    this.#sizes.observe(this);
  }

  disconnectedCallback() {
    this.#sizes.disconnect();
    window.Plotly?.purge(this.#plot);
  }

  async #draw() {
    try {
      await loadPlotly();
    } catch {
      this.replaceChildren(el("p", { class: "muted" }, "The chart could not be loaded."));
      return;
    }
    const layout = {
      ...sharedLayout(),
      ...this.#figure.layout,
      width: this.clientWidth,
      height: this.clientHeight,
      uirevision: location.href, // New data keeps the reader's zoom; another choice does not.
    };
    const wanted = JSON.stringify({ data: this.#figure.traces, layout, config: CONFIG });
    if (!this.isConnected || wanted === this.#drawn) return;
    const isFirst = !this.#drawn;
    this.#drawn = wanted;
    if (isFirst) this.replaceChildren(this.#plot);
    await window.Plotly.react(this.#plot, JSON.parse(wanted));
    if (isFirst && !IS_TOUCH) this.#plot.on?.("plotly_click", followPoint);
  }
}

function followPoint({ points }) {
  if (points[0].customdata) location.assign(points[0].customdata);
}

customElements.define("plotly-chart", PlotlyChart);
