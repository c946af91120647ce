// Choosing among many tubes. The choice is the page's query, under the API's own names.

import { el } from "../dom.js";
import { here } from "../navigation.js";
import { field } from "./dialog.js";
import { link, note, tabs } from "./widgets.js";

const STATES = [
  ["", "Any"],
  ["critical", "Critical"],
  ["warning", "Warning"],
  ["stale", "Stale"],
  ["no_data", "No good gain"],
  ["ok", "Ok"],
  ["retired", "Retired"],
];
const ORDERS = [
  ["serial", "Serial"],
  ["state", "State"],
  ["change", "Change"],
  ["age", "Age"],
];

export function tubeChoice({ search, state, min_change_percent, min_age_days, sort, reverse }) {
  return { search: search?.trim(), state, min_change_percent, min_age_days, sort, reverse };
}

export function filterForm(query) {
  const option = ([value, label]) =>
    el("option", { value, selected: value === query.state }, label);
  const amount = (label, name) =>
    field(label, name, { type: "number", min: 0, step: "any", value: query[name] });
  const onsubmit = (event) => {
    event.preventDefault();
    location.assign(here(Object.fromEntries(new FormData(event.target))));
  };
  return el(
    "form",
    { role: "search", class: "filters", onsubmit },
    field("Part of a serial", "search", { type: "search", maxlength: 100, value: query.search }),
    field("State", "state", {}, "select", STATES.map(option)),
    amount("Changed by (%)", "min_change_percent"),
    amount("Not measured (days)", "min_age_days"),
    el("button", {}, "Filter"),
  );
}

export function sortTabs(sort, reverse) {
  return el(
    "div",
    { class: "row" },
    note("Sort by"),
    tabs("Sort by", "sort", sort ?? "serial", ORDERS),
    link(here({ reverse: reverse ? null : "true" }), reverse ? "Usual order" : "Reverse"),
  );
}
