// The picture, with its blocks and wires as buttons.

import { fill, html, iconButton, svg } from "./dom.js";
import { PanZoom } from "./panzoom.js";

/** @import {Link} from "./link.js" */
/** @import {Panel, Picture} from "./messages.js" */

const PARTS = "[data-block], [data-signal]";

export class DiagramView {
  #link;
  #stage = html("div", { class: "stage", tabindex: 0, role: "group", "aria-label": "Diagram" });
  #view;
  /** @type {Picture | null} */
  #picture = null;
  /** @type {Panel | null} */
  #selected = null;
  /** @type {string[]} */
  #watched = [];

  /**
   * @param {Link} link
   * @param {boolean} embedded Whether the wheel belongs to a page around this one.
   */
  constructor(link, embedded) {
    this.#link = link;
    this.#view = new PanZoom(this.#stage, embedded);
    this.element = html(
      "section",
      { class: "diagram card" },
      this.#stage,
      html("p", { class: "hint" }, "Click a block to tune it, or a wire to plot it or put a block on it."),
      html(
        "div",
        { class: "zoom" },
        iconButton("plus", "Zoom in", () => this.#view.zoom(1.3)),
        iconButton("minus", "Zoom out", () => this.#view.zoom(1 / 1.3)),
        iconButton("fit", "Fit the diagram", () => this.#view.fit()),
      ),
    );
    this.#stage.addEventListener("click", (event) => this.#view.dragged || this.#choose(event));
    this.#stage.addEventListener("keydown", (event) => {
      if (event.key === "Enter" || event.key === " ") this.#choose(event);
    });
    link.on("diagram", (picture) => this.#draw(picture));
    link.on("panel", ({ panel }) => {
      this.#selected = panel;
      this.#mark();
    });
    link.on("plots", ({ scopes }) => {
      this.#watched = scopes.map((scope) => scope.signal);
      this.#mark();
    });
  }

  /** @param {Event} event */
  #choose(event) {
    const part = /** @type {Element} */ (event.target).closest(PARTS);
    if (!(part instanceof SVGElement)) return;
    event.preventDefault();
    const { block, signal } = part.dataset;
    if (signal === undefined) this.#link.tell("select", { block });
    else this.#link.tell("probe", { signal });
  }

  /** @param {Picture} picture */
  #draw(picture) {
    const focused = this.#stage.querySelector(":focus")?.getAttribute("aria-label");
    const parsed = new DOMParser().parseFromString(picture.svg, "image/svg+xml").documentElement;
    const drawing = /** @type {SVGSVGElement} */ (/** @type {Element} */ (parsed));
    this.#picture = picture;
    fill(this.#stage, drawing);
    for (const part of this.#parts()) {
      const { block, signal } = part.dataset;
      const label = signal === undefined ? `block ${block}` : `wire ${signal}`;
      part.setAttribute("tabindex", "0");
      part.setAttribute("role", "button");
      part.setAttribute("aria-label", label);
      if (signal !== undefined) {
        const lines = [...part.querySelectorAll("polyline")];
        const wide = lines.map((line) =>
          svg("polyline", { class: "reach", points: line.getAttribute("points") }),
        );
        part.prepend(svg("title", {}, signal), ...wide);
      }
      if (label === focused) part.focus({ preventScroll: true });
    }
    this.#view.show(drawing);
    this.#mark();
  }

  #parts() {
    return /** @type {NodeListOf<SVGGElement>} */ (this.#stage.querySelectorAll(PARTS));
  }

  #mark() {
    const { kind, name = "" } = this.#selected ?? {};
    const aliases = new Map(this.#picture?.aliases);
    for (const part of this.#parts()) {
      const { block, signal } = part.dataset;
      if (signal !== undefined) {
        part.classList.toggle("selected", kind === "wire" && signal === name);
        part.classList.toggle("watched", this.#watched.includes(aliases.get(signal) ?? signal));
      } else if (block !== undefined) {
        const holds = Boolean(this.#picture?.closed.includes(block)) && name.startsWith(`${block}/`);
        part.classList.toggle("selected", kind !== "wire" && (block === name || holds));
      }
    }
  }
}
