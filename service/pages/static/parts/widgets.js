// Building blocks shared by the views. A tone is good, warning, bad, busy or quiet.

import { path, withQuery } from "../api.js";
import { el, present } from "../dom.js";
import { UNKNOWN, capitalised } from "../format.js";
import { goTo, here } from "../navigation.js";

const RING = "M8 1.5a6.5 6.5 0 1 0 0 13a6.5 6.5 0 1 0 0-13";

// Each tone has its own shape, so none is told by colour alone.
const ICONS = {
  good: `${RING}M5.2 8.2l2 2l3.7-4.2`,
  warning: "M8 1.8l6.6 12H1.4zM8 6.3v3.3M8 11.7v.1",
  bad: "M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3zM5.9 5.9l4.2 4.2M10.1 5.9l-4.2 4.2",
  busy: `${RING}M8 4.6V8l2.4 1.5`,
  quiet: `${RING}M5.4 8h5.2`,
};

const TONES = {
  ok: "good",
  done: "good",
  passed: "good",
  suspect: "warning",
  warning: "warning",
  paused: "warning",
  aborted: "warning",
  stale: "warning",
  failed: "bad",
  missed: "bad",
  critical: "bad",
  running: "busy",
  queued: "busy",
  waiting: "busy",
  pending: "busy",
};

/** Of a fit's status, a scan's state or an alarm's severity. */
export const toneOf = (word) => TONES[word] ?? "quiet";

export function icon(tone) {
  const settings = { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" };
  return el("svg", settings, el("path", { d: ICONS[tone] }));
}

export function badge(word, tone = toneOf(word)) {
  return el("span", { class: `badge ${tone}` }, icon(tone), word);
}

export function notice(tone, ...text) {
  return el("div", { class: `notice ${tone}` }, icon(tone), el("div", {}, text));
}

export const link = (href, ...text) => el("a", { href }, text);
export const tubeLink = (serial) => link(path`/tubes/${serial}`, serial);
export const scanLink = (id, tube) => link(withQuery(`/scans/${id}`, { tube }), `Scan ${id}`);
export const note = (...text) => el("p", { class: "muted small" }, text);
export const actions = (...buttons) => el("div", { class: "actions" }, buttons);

/** Parts of a line, with a dot between those that are there. */
export function dotted(...parts) {
  return present(parts).flatMap((part, index) => (index ? [" · ", part] : [part]));
}

export function sentence(text) {
  return capitalised(text) + (/[.!?]$/.test(text) ? "" : ".");
}

export function pageHead(title, { mark, about, controls } = {}) {
  const heading = el("div", { class: "row" }, el("h1", {}, title), mark);
  return el(
    "header",
    { class: "row apart" },
    el("div", { class: "stack" }, heading, about && el("p", { class: "muted" }, about)),
    controls && actions(controls),
  );
}

/** `heading` is a title, or [title, what stands to the right of it]. */
export function card(heading, ...content) {
  const [title, ...beside] = [heading].flat();
  const top = title && el("div", { class: "row apart" }, el("h2", {}, title), beside);
  return el("section", { class: "card" }, top, content);
}

export function empty(title, ...advice) {
  return el("p", { class: "empty" }, title && el("strong", {}, title), advice);
}

/** Entries [label, value, class]. What is not known is left out. */
export function facts(...entries) {
  const known = entries.filter((entry) => entry && entry[1] != null && entry[1] !== UNKNOWN);
  const fact = ([label, value, kind]) =>
    el("div", { class: kind }, el("dt", {}, label), el("dd", {}, value));
  return el("dl", { class: "facts" }, known.map(fact));
}

/** Columns [heading, row => cell, class]. Only cells of the class "prose" wrap. */
export function table(name, rows, columns, kind = "") {
  const shown = columns.filter(Boolean);
  const headings = shown.map(([heading]) => el("th", { scope: "col" }, heading));
  const cells = (row) =>
    shown.map(([heading, cell, style]) =>
      el("td", { class: style, "data-heading": heading }, cell(row) ?? UNKNOWN),
    );
  const head = el("thead", {}, el("tr", {}, headings));
  const body = el(
    "tbody",
    {},
    rows.map((row) => el("tr", {}, cells(row))),
  );
  const settings = { class: `scroll ${kind}`, role: "region", "aria-label": name, tabindex: "0" };
  return el("div", settings, el("table", {}, head, body));
}

/** Links that set the query's `key`; `choices` are [value, label]. */
export function tabs(name, key, current, choices) {
  const tab = ([value, label]) => {
    const href = here({ [key]: value });
    const onclick = (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return; // For a new tab or window.
      event.preventDefault();
      goTo(href);
    };
    return el("a", { href, onclick, "aria-current": value === current && "true" }, label);
  };
  return el("nav", { class: "tabs", "aria-label": name }, choices.map(tab));
}

export function pager(page, query) {
  if (!page.next && !query.cursor) return null;
  return el(
    "nav",
    { class: "row apart", "aria-label": "Pages" },
    el("span", {}, query.cursor && link(here({}), "First page")),
    page.next && link(here({ cursor: page.next }), "Next page"),
  );
}
