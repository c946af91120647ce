// A calibration's figures and verdict, the same for one run and for a whole scan.

import { el } from "../dom.js";
import { measured, number, scientific } from "../format.js";
import { facts, notice, sentence, toneOf } from "./widgets.js";

const VERDICTS = { suspect: "Do not rely on this gain.", failed: "The fit gave no gain." };

export const gainText = ({ gain, gain_error, unit }) => measured(gain, gain_error, unit);

export function verdictNotice({ status, reasons }, lead = VERDICTS[status]) {
  if (status === "ok") return null;
  const why = reasons.map((reason) => el("p", {}, sentence(reason)));
  return notice(toneOf(status), el("strong", {}, lead), why);
}

export function calibrationFacts(fit, ...more) {
  const charge = (value, digits) => (value == null ? null : `${number(value, digits)} ${fit.unit}`);
  return facts(
    ["Gain", gainText(fit), "lead"],
    ["In electrons", scientific(fit.gain_electrons)],
    ["Model", fit.model],
    ["χ²/ndf", number(fit.chi2_ndf, 3)],
    ["Main peak", charge(fit.peak_charge, 4)],
    ["Resolution", fit.resolution && `${number(100 * fit.resolution, 3)} %`],
    ["Peak to valley", number(fit.peak_to_valley, 3)],
    ["Model uncertainty", charge(fit.model_uncertainty, 2)],
    ...more,
  );
}
