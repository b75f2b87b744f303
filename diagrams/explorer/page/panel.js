// The side panel: the block, subsystem or wire that is selected.

import { button, fill, html, icon, iconButton, menu, svg, write } from "./dom.js";
import { wireBody } from "./inserts.js";
import { formOf, KnobView } from "./knob.js";
import { shown } from "./numbers.js";

/** @import {Link} from "./link.js" */
/** @import {BlockPanel, Equation, Panel, SubsystemPanel} from "./messages.js" */

const PIXELS_PER_POINT = 1.4;

export class PanelView {
  element = html("aside", { class: "panel card", tabindex: -1, "aria-label": "Selection" });
  #link;
  #name = "";
  #form = "";
  /** @type {Map<string, KnobView>} */
  #knobs = new Map();
  #equations = html("div", { class: "equations" });
  #certificate = html("p");
  #facts = html("dl", { class: "facts" });
  #swaps = html("div", { class: "choices", role: "group", "aria-label": "Swap for" });
  #swapMenu = menu("swap", "Swap", this.#swaps);
  #choices = "";
  /** @type {(() => void) | null} */
  #postponed = null;
  #refusal = html("p", { class: "refusal", role: "alert" });

  /** @param {Link} link */
  constructor(link) {
    this.#link = link;
    link.on("panel", ({ version, panel }) => {
      const show = () => (version >= link.version || panel.name !== this.#name) && this.#show(panel);
      // A longer equation would push a slider from under the pointer.
      this.#postponed = this.element.querySelector("[type=range]:active") && show;
      if (!this.#postponed) show();
    });
    this.element.addEventListener("pointerup", () =>
      setTimeout(() => {
        this.#postponed?.();
        this.#postponed = null;
      }),
    );
    link.on("swaps", ({ name, choices }) => {
      if (name !== this.#name || (String(choices) === this.#choices && !this.#swapMenu.hidden)) return;
      this.#choices = String(choices);
      const buttons = choices.map((choice) => button(() => this.#edit("swap", { choice }), {}, choice));
      fill(this.#swaps, ...buttons);
      this.#swapMenu.hidden = choices.length === 0;
    });
  }

  /** @param {Panel} panel */
  #show(panel) {
    const { kind, name } = panel;
    const form = JSON.stringify(kind === "block" ? [name, panel.class, panel.knobs.map(formOf)] : panel);
    if (form !== this.#form) this.#build(panel);
    this.#form = form;
    if (kind !== "block") return;
    for (const knob of panel.knobs) this.#knobs.get(knob.name)?.update(knob);
    fill(this.#equations, ...panel.equations.map(equation));
    fill(this.#facts, ...panel.facts.flatMap(([key, text]) => [html("dt", {}, key), html("dd", {}, text)]));
    const proof = panel.certificate;
    this.#certificate.className = `certificate ${proof?.holds ? "good" : "warn"}`;
    fill(this.#certificate, proof && icon(proof.holds ? "holds" : "warning"), proof?.text);
  }

  /** @param {Panel} panel */
  #build(panel) {
    const focused = this.element.querySelector(":focus");
    const same = panel.name === this.#name;
    const scrolled = same ? this.element.scrollTop : 0;
    this.#name = panel.name;
    if (!same) this.#swapMenu.hidden = true;
    write(this.#refusal, "");
    const remove = iconButton("remove", "Remove", () => this.#edit("remove"));
    const heading = html(
      "header",
      {},
      html("div", {}, html("h1", {}, panel.name), html("small", {}, panel.class)),
      this.#swapMenu,
      panel.kind !== "wire" && remove,
    );
    let body;
    if (panel.kind === "wire") body = wireBody(this.#link, panel);
    else body = panel.kind === "block" ? this.#blockBody(panel) : this.#subsystemBody(panel);
    fill(this.element, heading, this.#refusal, ...body).scrollTop = scrolled;
    this.element.dataset.name = panel.name;
    if (!focused) return;
    const label = same && focused.getAttribute("aria-label");
    const again = [...this.element.querySelectorAll("input")].find((each) => each.ariaLabel === label);
    (again ?? this.element).focus({ preventScroll: true });
  }

  /** @param {BlockPanel} panel */
  #blockBody({ name, knobs, dt, summary, choice }) {
    this.#knobs = new Map(knobs.map((knob) => [knob.name, new KnobView(this.#link, name, knob, dt)]));
    const elements = (/** @type {(knob: BlockPanel["knobs"][0]) => unknown} */ wanted) =>
      knobs.filter(wanted).map((knob) => this.#knobs.get(knob.name)?.element);
    const unset = elements((knob) => !knob.slider && !knob.rows);
    const few = knobs.length - unset.length <= 2;
    return [
      html("p", { title: choice }, summary),
      this.#equations,
      this.#certificate,
      ...elements((knob) => knob.slider),
      ...elements((knob) => !knob.slider && knob.rows),
      unset.length > 0 && html("details", { open: few }, html("summary", {}, "More arguments"), ...unset),
      this.#facts,
    ];
  }

  /** @param {SubsystemPanel} panel */
  #subsystemBody({ name, members, dt, open }) {
    const list = members.map(([block, kind]) =>
      button(
        () => this.#link.tell("select", { block }),
        { class: "member" },
        block.slice(name.length + 1),
        html("small", {}, kind),
      ),
    );
    return [
      html("p", {}, `It runs at ${shown(1 / dt, 4)} Hz.`),
      button(
        () => this.#edit(open ? "fold" : "select"),
        {},
        open ? "Close the subsystem" : "Open the subsystem",
      ),
      html("h2", {}, "Blocks"),
      html("div", {}, ...list),
    ];
  }

  /** @param {string} action */
  async #edit(action, fields = {}) {
    const { error = "" } = await this.#link.ask(action, { block: this.#name, ...fields });
    write(this.#refusal, error);
    if (error) this.element.scrollTop = 0;
  }
}

/** @param {Equation} line */
function equation({ text, path, box }) {
  if (!box) return html("code", {}, text);
  const [left, top, width, height] = box;
  const viewBox = `${left - 1} ${top} ${width + 2} ${height}`;
  const attributes = { viewBox, width: PIXELS_PER_POINT * (width + 2), role: "img", "aria-label": text };
  const made = svg("svg", attributes, svg("path", { d: path }));
  made.style.minWidth = `${width}px`; // rather scroll than shrink past reading
  return made;
}
