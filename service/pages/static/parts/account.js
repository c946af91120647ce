// Signing in with a token, and buttons that respect its role. The server is what enforces it.

import { ApiError, forgetToken, get, storeToken } from "../api.js";
import { el } from "../dom.js";
import { reload } from "../navigation.js";
import { ask, field } from "./dialog.js";
import { card, empty, note } from "./widgets.js";

let access = { role: null, tokens_required: false };

/** Whether this browser may read. */
export async function checkAccess() {
  access = await get("/access");
  return access.role !== null;
}

export function operateButton(label, onclick, kind) {
  const disabled = access.role !== "operate";
  const title = disabled && "Needs an operate token";
  return el("button", { type: "button", class: kind, disabled, title, onclick }, label);
}

export function accountBar() {
  if (!access.tokens_required || !access.role) return null;
  return [
    note(access.role === "operate" ? "Operator" : "Read only"),
    el("button", { type: "button", onclick: signOut }, "Sign out"),
  ];
}

export function signInPage() {
  return card(
    null,
    el("h1", { class: "unseen" }, "Sign in"),
    empty("This service needs a token", "Tokens are set in bench.toml, under [server]."),
    el(
      "p",
      { class: "centred" },
      el("button", { class: "primary", onclick: askToSignIn }, "Sign in"),
    ),
  );
}

function askToSignIn() {
  const settings = { type: "password", required: true, autocomplete: "current-password" };
  ask({
    title: "Sign in",
    text: "This browser keeps the token until you sign out.",
    fields: field("Token", "token", settings),
    confirm: "Sign in",
    send: signIn,
  });
}

async function signIn({ token }) {
  const fitsInHeader = /^[!-~]+$/.test(token);
  if (!fitsInHeader || !(await get("/access", {}, token)).role) {
    throw new ApiError(401, "the service does not know this token");
  }
  storeToken(token);
}

function signOut() {
  forgetToken();
  reload();
}
