// All tubes, a page at a time, filtered and sorted by the server.

import { download, get } from "../api.js";
import { el } from "../dom.js";
import { inElectrons, signedPercent, volts, when } from "../format.js";
import { gainText } from "../parts/calibration.js";
import { attempt } from "../parts/dialog.js";
import { filterForm, sortTabs, tubeChoice } from "../parts/tube-filters.js";
import { noTubes, tubeBadge } from "../parts/tubes.js";
import { card, empty, link, pageHead, pager, table, tubeLink } from "../parts/widgets.js";

export function load(query) {
  return get("/tubes", { ...tubeChoice(query), cursor: query.cursor, limit: 50 });
}

export function render(tubes, query) {
  const { sort, reverse, search, ...filters } = tubeChoice(query);
  const all = link("/tubes", "Show all tubes");
  const none = Object.values(filters).some(Boolean)
    ? empty("No tube matches", all)
    : search
      ? empty(`No serial contains “${search}”`, all)
      : noTubes();
  const save = () => download("/tubes", { ...tubeChoice(query), format: "csv" }, "tubes.csv");
  const controls = el("button", { onclick: attempt("download it", save) }, "Download CSV");
  return [
    pageHead("Tubes", { controls }),
    card(
      null,
      filterForm(query),
      sortTabs(sort, reverse),
      tubes.items.length ? tubesTable(tubes.items) : none,
      pager(tubes, query),
    ),
  ];
}

function tubesTable(tubes) {
  const latest = (cell) => (tube) => tube.latest_gain && cell(tube.latest_gain);
  const columns = [
    ["Serial", (tube) => tubeLink(tube.serial), "prose"],
    ["State", tubeBadge],
    ["Gain", latest(gainText)],
    ["From baseline", (tube) => signedPercent(tube.change_percent)],
    ["In electrons", latest(inElectrons)],
    ["High voltage", latest((gain) => volts(gain.hv))],
    ["Measured", latest((gain) => when(gain.taken_at))],
    tubes.some((tube) => tube.bench) && ["Bench", (tube) => tube.bench],
  ];
  return table("Tubes", tubes, columns, "folding");
}
