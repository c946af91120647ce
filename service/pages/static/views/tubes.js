// All tubes, a page at a time, with a search by serial.

import { get } from "../api.js";
import { el } from "../dom.js";
import { scientific, signedPercent, volts, when } from "../format.js";
import { gainText } from "../parts/calibration.js";
import { noTubes, tubeBadge } from "../parts/tubes.js";
import { card, empty, link, pageHead, pager, table, tubeLink } from "../parts/widgets.js";

export function load({ search, cursor }) {
  return get("/tubes", { search: search?.trim(), cursor, limit: 50 });
}

export function render(tubes, query) {
  const none = query.search
    ? empty(`No serial contains “${query.search}”`, link("/tubes", "Show all tubes"))
    : noTubes();
  return [
    pageHead("Tubes", { controls: searchForm(query.search) }),
    card(null, tubes.items.length ? tubesTable(tubes.items) : none, pager(tubes, query)),
  ];
}

function searchForm(value) {
  const label = "Part of a serial";
  const settings = { type: "search", name: "search", maxlength: 100, value };
  return el(
    "form",
    { role: "search", class: "actions" },
    el("input", { ...settings, placeholder: label, "aria-label": label }),
    el("button", {}, "Search"),
  );
}

function tubesTable(tubes) {
  const latest = (cell) => (tube) => tube.latest_gain && cell(tube.latest_gain);
  return table("Tubes", tubes, [
    ["Serial", (tube) => tubeLink(tube.serial)],
    ["State", tubeBadge],
    ["From baseline", (tube) => signedPercent(tube.change_percent)],
    ["Gain", latest(gainText)],
    ["In electrons", latest((gain) => scientific(gain.gain_electrons))],
    ["High voltage", latest((gain) => volts(gain.hv))],
    ["Measured", latest((gain) => when(gain.taken_at))],
    ["Bench", (tube) => tube.bench],
  ]);
}
