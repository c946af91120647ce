// Each run of a joint fit with a shape of its own, beside the gain that needs no model.

import { measured, volts } from "../format.js";
import { card, link, note, table } from "./widgets.js";

export function runsInFitCard({ hv, calibration: { runs, unit } }) {
  const shaped = runs.find((run) => run.own_gain != null);
  if (!shaped) return null;
  const parameter = (name) => [
    name,
    (run) => measured(run.own_parameters[name], run.own_parameter_errors[name]),
  ];
  return card(
    hv ? `The joint fit at ${volts(hv)}, run by run` : "The joint fit, run by run",
    table("Runs in the fit", runs, [
      ["No.", (run) => run.number],
      ["Run", (run) => link(`/runs/${run.run_id}`, `Run ${run.run_id}`)],
      ["μ", (run) => measured(run.mu, run.mu_error)],
      [
        `Fit (${unit})`,
        (run) => (run.used ? measured(run.own_gain, run.own_gain_error) : "left out"),
      ],
      [`Occupancy (${unit})`, (run) => measured(run.occupancy_gain, run.occupancy_gain_error)],
      ...Object.keys(shaped.own_parameters).map(parameter),
    ]),
    note("Errors are statistical. With the right model, the shape does not move as μ rises."),
  );
}
