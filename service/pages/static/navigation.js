// A page's choices live in its address, so they can be bookmarked and sent to a colleague.

import { withQuery } from "./api.js";

export const pageQuery = () => Object.fromEntries(new URLSearchParams(location.search));

/** Asks main.js to load the page's data again. */
export const reload = () => dispatchEvent(new Event("reload"));

/** This page's address with some of its query changed. */
export function here(changes) {
  return withQuery(location.pathname, { ...pageQuery(), cursor: null, ...changes });
}

/** To another query of this page, keeping the reader's place on it. */
export function goTo(address) {
  history.pushState(null, "", address);
  reload();
}
