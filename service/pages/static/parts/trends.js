// What else changes with time: the conditions of a tube's scans, and its measured quantities.

import { download, get, getAll, path } from "../api.js";
import { timeChart } from "../charts/series.js";
import { el } from "../dom.js";
import { measured } from "../format.js";
import { attempt } from "./dialog.js";
import { card, facts, note, tabs } from "./widgets.js";

// By the field of a gain that holds each. With no unit, it is that of the gain.
const CONDITIONS = {
  pedestal: { label: "Pedestal" },
  pedestal_width: { label: "Pedestal width" },
  mu: { label: "Light", unit: "PE a flash", remark: "In each scan's brightest run." },
  led_voltage: { label: "LED voltage", unit: "V", remark: "Of each scan's brightest run." },
  temperature_c: { label: "Temperature", unit: "°C" },
};

export function conditionsCard({ standing }, gains, query) {
  const scans = gains.filter((gain) => gain.monitored && gain.unit === gains.at(-1).unit);
  const known = Object.keys(CONDITIONS).filter((key) => scans.some((scan) => scan[key] != null));
  if (!known.length) return null;
  const key = known.includes(query.condition) ? query.condition : known[0];
  const { label, unit = scans[0].unit, remark } = CONDITIONS[key];
  const readings = scans.map(({ taken_at, scan_id, ...scan }) => ({
    taken_at,
    scan_id,
    value: scan[key],
  }));
  const choices = known.map((each) => [each, CONDITIONS[each].label]);
  return card(
    "Conditions",
    tabs("Condition", "condition", key, choices),
    timeChart(label, unit, readings),
    remark && note(remark),
    standing && temperatureFacts(standing),
  );
}

function temperatureFacts(standing) {
  const { temperature_slope_percent: slope, temperature_coefficient_percent: given } = standing;
  const error = standing.temperature_slope_error_percent;
  return (
    (slope ?? given) != null &&
    facts(
      ["Gain against temperature", measured(slope, error, "% per K"), "broad"],
      given != null && ["Taken out before judging", `${given} % per K`, "broad"],
    )
  );
}

/** The latest value of each quantity, and the history of the one that is asked for. */
export async function loadQuantities(tube, wanted, since) {
  const { items: latest } = await get(path`/tubes/${tube}/quantities`);
  if (!latest.length) return null;
  const { quantity } = latest.find((each) => each.quantity === wanted) ?? latest[0];
  const [{ items: known }, history] = await Promise.all([
    get("/quantities"),
    getAll("/measurements", { tube, quantity, since }),
  ]);
  const describe = (each) => ({ ...known.find(({ name }) => name === each.quantity), ...each });
  return { tube, quantity, latest: latest.map(describe), history };
}

export function quantitiesCard(quantities) {
  if (!quantities) return null;
  const { tube, quantity, latest, history } = quantities;
  const shown = latest.find((each) => each.quantity === quantity);
  const choices = latest.map((each) => [each.quantity, each.label]);
  const save = () => download("/measurements", { tube, format: "csv" }, `measurements-${tube}.csv`);
  return card(
    ["Pulses", el("button", { onclick: attempt("download it", save) }, "Download these")],
    facts(...latest.map(({ label, value, error, unit }) => [label, measured(value, error, unit)])),
    tabs("Quantity", "quantity", quantity, choices),
    timeChart(shown.label, shown.unit, history),
    note(shown.description),
  );
}
