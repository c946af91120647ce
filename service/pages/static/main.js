// Picks the view for the address, shows it and keeps it current.
//
// A view exports `load(query, id)`, which fetches its data, and `render(data, query)`, which
// gives its elements. `isLive(data)` may ask for quick refreshes.

import { ApiError } from "./api.js";
import { el, update } from "./dom.js";
import { localTime } from "./format.js";
import { pageQuery } from "./navigation.js";
import { accountBar, checkAccess, signInPage } from "./parts/account.js";
import { card, empty, link, notice, sentence } from "./parts/widgets.js";

const DETAILS = { tubes: "tube", scans: "scan", runs: "run" };
const LIVE_MS = 1000;
const RETRY_MS = 3000;
const CALM_MS = 15_000;

const [, section, segment] = location.pathname.split("/");
const view = await import(`./views/${segment ? DETAILS[section] : section || "overview"}.js`);
const region = (id) => document.getElementById(id);

let timer;
let turns = 0;
let loadedAt = null;

async function refresh() {
  clearTimeout(timer);
  const turn = ++turns;
  const { content, isLive, error } = await load().catch((error) => ({ error }));
  if (turn !== turns) return; // A later refresh has overtaken this one.
  const wait = isLive ? LIVE_MS : isPassing(error) ? RETRY_MS : CALM_MS;
  timer = setTimeout(() => document.hidden || refresh(), wait);
  if (error) showFailure(error);
  else show(content);
}

async function load() {
  if (!(await checkAccess())) return { content: signInPage() };
  const query = pageQuery();
  const data = await view.load(query, segment && decodeURIComponent(segment));
  return { content: view.render(data, query), isLive: view.isLive?.(data) };
}

function isPassing(error) {
  return error instanceof ApiError && (error.status === 0 || error.status >= 500);
}

function show(content) {
  loadedAt = localTime(Date.now());
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  update(region("freshness"), `Updated ${loadedAt.slice(11)} · Times are in ${timeZone}`);
  update(region("trouble"), []);
  setContent(content);
}

/** What was loaded earlier stays in view, marked as old. */
function showFailure(error) {
  const cause = sentence(error.message);
  if (!isPassing(error)) {
    const title = error.status === 404 ? "Not found" : "This page cannot be shown";
    update(region("trouble"), []);
    setContent(failurePage(title, cause, el("br"), link("/", "Go to the overview")));
    if (!(error instanceof ApiError)) throw error;
  } else if (loadedAt) {
    const age = ` This page shows the state of ${loadedAt}, and keeps trying.`;
    update(region("trouble"), notice("bad", el("strong", {}, cause), age));
  } else {
    setContent(failurePage("No data from the service", cause, " This page keeps trying."));
  }
}

function failurePage(title, ...advice) {
  return [el("h1", {}, title), card(null, empty(null, advice))];
}

function setContent(content) {
  update(region("account"), accountBar());
  update(region("content"), content);
  document.title = `${document.querySelector("h1").textContent} · pmtbench`;
}

document
  .querySelector(`.top nav a[href="/${section === "runs" ? "scans" : section}"]`)
  .setAttribute("aria-current", segment ? "true" : "page");
addEventListener("reload", refresh);
addEventListener("popstate", refresh);
addEventListener("storage", refresh); // Signed in or out in another tab.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", refresh);
refresh();
