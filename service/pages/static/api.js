// The REST API, with the reader's token. Every failure becomes an ApiError in plain words.

const PREFIX = "/api/v1";
const TOKEN = "pmtbench.token";
const PATIENCE_MS = 20_000;

export class ApiError extends Error {
  /** `status` is 0 if no answer came. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const storedToken = () => localStorage.getItem(TOKEN);
export const storeToken = (token) => localStorage.setItem(TOKEN, token);
let hasSignedOut = false;

export function forgetToken() {
  localStorage.removeItem(TOKEN);
  hasSignedOut = true;
}

/** path`/tubes/${serial}` encodes each value as one segment. */
export const path = (pieces, ...values) => String.raw(pieces, ...values.map(encodeURIComponent));

export function withQuery(route, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `${route}?${new URLSearchParams(given)}` : route;
}

export async function get(route, query, token = storedToken()) {
  return (await request(withQuery(route, query), { token })).json();
}

export async function post(route, body) {
  return (await request(route, { method: "POST", body })).json();
}

/** Every page of a list. */
export async function getAll(route, query) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(route, { ...query, limit: 1000, cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

/** A plain link could not carry the token. */
export async function download(route, query, fileName) {
  const response = await request(withQuery(route, query), { patience: 10 * PATIENCE_MS });
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}

async function request(route, { method, body, token = storedToken(), patience = PATIENCE_MS }) {
  // A refresh may still be under way when the reader signs out.
  if (hasSignedOut && !token && route !== "/access") throw new ApiError(401, "you have signed out");
  const headers = new Headers();
  if (token) headers.set("Authorization", `Bearer ${token}`);
  if (body) headers.set("Content-Type", "application/json");
  const signal = AbortSignal.timeout(patience);
  const response = await fetch(PREFIX + route, {
    method,
    headers,
    signal,
    body: JSON.stringify(body),
  }).catch(() => Promise.reject(new ApiError(0, "the service does not answer")));
  if (!response.ok) throw new ApiError(response.status, await causeOf(response));
  return response;
}

async function causeOf(response) {
  const { detail } = await response.json().catch(() => ({}));
  if (Array.isArray(detail))
    return detail.map(({ loc, msg }) => `${loc.at(-1)}: ${msg}`).join("; ");
  return detail ?? `the service answered with error ${response.status}`;
}
