// Builds and updates the page. Strings only ever become text nodes, never markup.

const SVG = "http://www.w3.org/2000/svg";
const SVG_TAGS = new Set(["svg", "path", "circle", "line", "rect"]);
const UNBREAKABLE = /(\d{4}-\d\d-\d\d(?: \d\d:\d\d)?|[\d.]{1,20}(?: ± [\d.]{1,20})+)/;
const COMMAND = /`(pmtbench [^`]+)`/;
const properties = new WeakMap();

/** An element. Handlers and objects in `settings` become properties, the rest attributes. */
export function el(tag, settings = {}, ...children) {
  const node = SVG_TAGS.has(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
  const own = {};
  for (const [name, value] of Object.entries(settings)) {
    if (value === false || value == null) continue;
    if (value instanceof Object) own[name] = value;
    else node.setAttribute(name, value === true ? "" : value);
  }
  properties.set(node, own);
  node.append(...present(children).flatMap(withCommands).map(keptWhole));
  return Object.assign(node, own);
}

/** The service's messages put a command in backticks. */
function withCommands(child) {
  if (typeof child !== "string") return child;
  const pieces = child.split(COMMAND);
  return present(pieces.map((piece, index) => (index % 2 ? el("code", {}, piece) : piece)));
}

/** No line may break inside a date, or between a value and its error. */
function keptWhole(child) {
  if (typeof child !== "string" || !UNBREAKABLE.test(child)) return child;
  const span = (className, ...content) => {
    const node = Object.assign(document.createElement("span"), { className });
    properties.set(node, {});
    node.append(...present(content));
    return node;
  };
  const pieces = child.split(UNBREAKABLE);
  return span("", ...pieces.map((piece, index) => (index % 2 ? span("whole", piece) : piece)));
}

/** Flattens nested children and drops what a failed `condition && child` leaves behind. */
export function present(children) {
  return [children].flat(Infinity).filter((child) => child || child === 0);
}

/** Gives `parent` these children by changing only what differs: focus, typing and zoom survive. */
export function update(parent, children) {
  const wanted = present(children).map((child) =>
    child instanceof Node ? child : new Text(child),
  );
  const existing = [...parent.childNodes];
  existing.slice(wanted.length).forEach((node) => node.remove());
  wanted.forEach((fresh, index) => {
    const old = existing[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old instanceof Text) old.data === fresh.data || (old.data = fresh.data);
    else updateElement(old, fresh);
  });
}

function updateElement(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const own = properties.get(fresh);
  for (const name in properties.get(old)) if (!(name in own)) old[name] = null;
  properties.set(Object.assign(old, own), own);
  const drawsItself = old.localName.includes("-");
  if (!drawsItself) update(old, [...fresh.childNodes]);
}
