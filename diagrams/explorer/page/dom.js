// Making elements. Text only ever becomes a text node, so a user's name can't be taken for markup.

/** @typedef {Node | string | null | false | undefined} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Attributes */

const ICONS = {
  logo: "M20 12a8 8 0 1 1-3-6.2M18 2v5h-5",
  undo: "M9 14 4 9l5-5M4 9h10a6 6 0 0 1 0 12h-3",
  redo: "m15 14 5-5-5-5M20 9H10a6 6 0 0 0 0 12h3",
  pin: "M12 16v6M8 3h8M9 3v7l-3 6h12l-3-6V3",
  code: "m8 7-5 5 5 5m8-10 5 5-5 5",
  download: "M12 3v12m-5-5 5 5 5-5M4 20h16",
  theme: "M12 3a9 9 0 1 0 9 9 6.5 6.5 0 0 1-9-9z",
  swap: "M4 8h15m-4-4 4 4-4 4M20 16H5m4-4-4 4 4 4",
  close: "m6 6 12 12M18 6 6 18",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  fit: "M4 9V4h5m6 0h5v5m0 6v5h-5m-6 0H4v-5",
  remove: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13",
  holds: "m5 12 5 5 9-10",
  fails: "m6 6 12 12M18 6 6 18",
  unknown: "M8.5 8.5a3.5 3.5 0 1 1 5 3.2c-1 .5-1.5 1.2-1.5 2.8M12 19v.1",
  warning: "M12 5v9m0 5v.1",
};

/**
 * @template {Element} Made
 * @param {Made} made
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function filled(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) made.setAttribute(name, value === true ? "" : String(value));
  }
  return fill(made, ...children);
}

/**
 * Give an element these children in place of its own.
 * @template {Element} Parent
 * @param {Parent} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
  return parent;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {keyof typeof ICONS} name */
export function icon(name) {
  const attributes = { class: `icon ${name}`, viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: ICONS[name] }));
}

/**
 * @param {() => unknown} action
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function button(action, attributes, ...children) {
  const made = html("button", { type: "button", ...attributes }, ...children);
  made.addEventListener("click", () => action());
  return made;
}

/**
 * @param {keyof typeof ICONS} name
 * @param {string} label
 * @param {() => unknown} action
 */
export function iconButton(name, label, action) {
  return button(action, { class: "bare", "aria-label": label, title: label }, icon(name));
}

/**
 * A button that unfolds a list of buttons.
 * @param {keyof typeof ICONS} name
 * @param {string} label
 * @param {HTMLElement} items
 */
export function menu(name, label, items) {
  const summary = html("summary", {}, icon(name), label);
  const made = html("details", { class: "menu" }, summary, items);
  const close = () => {
    made.open = false;
    summary.focus();
  };
  items.addEventListener("click", close);
  made.addEventListener("keydown", (event) => event.key === "Escape" && close());
  document.addEventListener("pointerdown", (event) => {
    if (!event.composedPath().includes(made)) made.open = false;
  });
  return made;
}

/**
 * A box for typed numbers.
 * @param {string} label
 * @param {Attributes} attributes
 */
export function entry(label, attributes = {}) {
  return html("input", { type: "text", "aria-label": label, spellcheck: "false", ...attributes });
}

/**
 * Change an element's text only if it differs, which spares the browser a layout.
 * @param {Element} element
 * @param {string} text
 */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}
