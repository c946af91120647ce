// Forms in a modal dialog. A refusal is shown in the dialog, and what was typed stays.

import { ApiError } from "../api.js";
import { el, update } from "../dom.js";
import { reload } from "../navigation.js";
import { actions, notice, sentence } from "./widgets.js";

const OPERATOR = "pmtbench.operator";

export function field(label, name, settings = {}, tag = "input", ...children) {
  return el("label", {}, label, el(tag, { name, ...settings }, children));
}

/** Who is acting. The browser remembers it for next time. */
export function nameField() {
  return field("Your name", "name", {
    required: true,
    maxlength: 100,
    autocomplete: "name",
    value: localStorage.getItem(OPERATOR),
    onchange: ({ target }) => localStorage.setItem(OPERATOR, target.value),
  });
}

/** `send` gets the fields' values by name. */
export function ask({ title, text, fields, confirm, kind = "primary", send }) {
  const refusal = el("div", { role: "alert" });
  const submit = el("button", { class: kind }, confirm);
  const onsubmit = async (event) => {
    event.preventDefault();
    const values = [...new FormData(event.target)].map(([name, value]) => [name, value.trim()]);
    submit.disabled = true;
    try {
      await send(Object.fromEntries(values));
      dialog.close();
      reload();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      update(refusal, notice("bad", sentence(error.message)));
    } finally {
      submit.disabled = false;
    }
  };
  const content = [el("p", { class: "muted" }, text), fields, refusal];
  const dialog = open(title, { onsubmit }, content, actions(closeButton("Cancel"), submit));
}

export function tell(title, content) {
  open(title, {}, content, actions(closeButton("Close")));
}

/** A click handler for work that needs no form. A failure is told in a dialog. */
export function attempt(what, work) {
  return async () => {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      tell(`Could not ${what}`, notice("bad", sentence(error.message)));
    }
    reload();
  };
}

function closeButton(label) {
  return el(
    "button",
    { type: "button", onclick: ({ target }) => target.closest("dialog").close() },
    label,
  );
}

function open(title, formSettings, ...content) {
  const form = el("form", formSettings, el("h2", {}, title), content);
  const dialog = el("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
