// Open alarms, or the whole record.

import { get } from "../api.js";
import { alarmList } from "../parts/alarms.js";
import { acknowledgeManyButton } from "../parts/acknowledge-many.js";
import { card, empty, link, pageHead, pager, tabs, tubeLink } from "../parts/widgets.js";

const FILTERS = [
  ["open", "Open"],
  ["active", "Active"],
  ["shelved", "Shelved"],
  ["closed", "Closed"],
  ["all", "All"],
];

export function load({ state = "open", tube, cursor }) {
  return get("/alarms", { state: state === "all" ? null : state, tube, cursor, limit: 50 });
}

export function render(alarms, query) {
  const { state = "open", tube } = query;
  const about = tube && ["Of ", tubeLink(tube), " only. ", link("/alarms", "Show all")];
  const none = empty(
    state === "all" ? "No alarms" : `No ${state} alarms`,
    "An alarm opens when a gain moves, a scan fails or an instrument goes silent.",
  );
  const controls = [
    tabs("State", "state", state, FILTERS),
    acknowledgeManyButton(alarms.items, tube),
  ];
  return [
    pageHead("Alarms", { about, controls }),
    card(null, alarms.items.length ? alarmList(alarms.items) : none, pager(alarms, query)),
  ];
}
