// The side panel of a wire: what can be put on it.

import { entry, html, write } from "./dom.js";
import { parsed, typed } from "./numbers.js";

/** @import {Link} from "./link.js" */
/** @import {Insert, WirePanel} from "./messages.js" */

/**
 * @param {Link} link
 * @param {WirePanel} panel
 */
export function wireBody(link, { name, targets, inserts }) {
  const where = html(
    "select",
    { "aria-label": "Where to insert" },
    html("option", { value: name }, "before all that it feeds"),
    ...targets.map((target) => html("option", { value: target }, `only before ${target}`)),
  );
  return [
    html("p", {}, targets.length ? `It feeds ${targets.join(", ")}.` : "It feeds nothing."),
    inserts.length > 0 && html("h2", {}, "Insert on this wire"),
    inserts.length > 0 && targets.length > 1 && where,
    ...inserts.map((insert) => form(link, insert, where)),
  ];
}

/**
 * @param {Link} link
 * @param {Insert} insert
 * @param {HTMLSelectElement} where
 */
function form(link, { kind, title, asked, unit, usual }, where) {
  const number = entry(`${title} ${asked}`, { value: typed(usual) });
  const refusal = html("p", { class: "refusal", role: "alert" });
  const made = html(
    "form",
    { class: "insert" },
    html("span", { class: "name" }, title, html("small", {}, asked)),
    number,
    html("small", {}, unit),
    html("button", { "aria-label": `Insert ${kind}` }, "Insert"),
    refusal,
  );
  made.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      const { error = "" } = await link.ask("insert", { kind, on: where.value, value: parsed(number.value) });
      write(refusal, error);
    } catch (error) {
      write(refusal, /** @type {Error} */ (error).message);
    }
  });
  return made;
}
