// The stack of scopes.

import { button, entry, html, icon, write } from "./dom.js";
import { newestOnly } from "./link.js";
import { parsed, typed } from "./numbers.js";
import { Scope } from "./scope.js";
import { Timeline } from "./timeline.js";

/** @import {Link} from "./link.js" */
/** @import {Plots} from "./messages.js" */

const KEYS = "Scopes. Arrows move the cursor, plus and minus zoom, shift and arrows pan, zero shows all";

export class ScopesView {
  /** @type {Map<string, Scope>} By all that a scope is built from. */
  scopes = new Map();
  #link;
  #stack = html("div", { class: "stack" });
  #surface = html("div", { class: "surface", tabindex: 0, role: "group", "aria-label": KEYS });
  timeline = new Timeline(this.#surface, this.#stack);
  #seconds = entry("Duration in seconds");
  #whole = button(() => this.timeline.reset(), { hidden: true }, "Show all");
  #pinText = html("span", {}, "Pin this run");
  #pin = button(
    () => this.#link.tell(this.#last?.plots.pinned ? "unpin" : "pin"),
    { disabled: true },
    icon("pin"),
    this.#pinText,
  );
  #progress = html("progress", { hidden: true, "aria-label": "Running" });
  #zooms = 0;
  /** @type {{plots: Plots, data: ArrayBuffer} | null} */
  #last = null;

  /** @param {Link} link */
  constructor(link) {
    this.#link = link;
    this.#surface.append(this.#stack, this.timeline.axis, this.timeline.overlay);
    const heading = html(
      "header",
      {},
      html("h2", {}, "Scopes"),
      html("span", { class: "hint" }, "Drag to zoom"),
      this.#progress,
      this.#whole,
      html("label", {}, "Run for", this.#seconds, "s"),
      this.#pin,
    );
    this.element = html("section", { class: "scopes card" }, heading, this.#surface);
    this.#seconds.addEventListener("change", () => this.#setDuration());
    const inTurn = newestOnly();
    this.timeline.onCursor = () => this.#read();
    this.timeline.onZoom = () => {
      const [start, stop] = this.timeline.window;
      for (const scope of this.scopes.values()) scope.zoom([start, stop]);
      const zoom = ++this.#zooms;
      inTurn(async () => {
        await link.tell("zoom", this.timeline.zoomed ? { start, stop } : {});
        if (zoom === this.#zooms) this.#zooms = 0;
      });
    };
    link.on("plots", (plots, data) => {
      this.#last = { plots, data };
      this.#draw();
    });
    link.on("progress", ({ task, version, fraction }) => {
      if (task !== "run" || version <= (this.#last?.plots.version ?? 0)) return;
      this.#progress.hidden = false;
      this.#progress.value = fraction;
    });
    link.on("outcome", ({ error, version }) => {
      if (version >= link.version) this.#progress.hidden = true;
      this.#surface.classList.toggle("stale", Boolean(error));
    });
  }

  /** In the colours of another theme. */
  redraw() {
    for (const scope of this.scopes.values()) scope.destroy();
    this.scopes.clear();
    this.#draw();
  }

  /** @param {string} name */
  colour = (name) => getComputedStyle(this.element).getPropertyValue(name).trim();

  #draw() {
    if (!this.#last) return;
    const { plots, data } = this.#last;
    this.timeline.follow(plots, this.#zooms > 0);
    const old = this.scopes;
    const oldKeys = [...old.values()].map((scope) => scope.element.dataset.scope);
    this.scopes = new Map();
    let offset = 0;
    for (const plot of plots.scopes) {
      const make = JSON.stringify([plot.key, plot.title, plot.curves]);
      const close = () => {
        this.#surface.focus();
        this.#link.tell("hide", { scope: plot.key });
      };
      const scope = old.get(make) ?? new Scope(plot, this.colour, this.timeline.ticks, close);
      const columns = [];
      for (let column = 0; column <= plot.curves.length; column++, offset += 8 * plot.points) {
        columns.push(new Float64Array(data, offset, plot.points));
      }
      scope.draw(plot, columns, this.timeline.window);
      this.scopes.set(make, scope);
    }
    if (String([...old.keys()]) !== String([...this.scopes.keys()])) {
      for (const [make, scope] of old) if (!this.scopes.has(make)) scope.destroy();
      const elements = [...this.scopes.values()].map((scope) => scope.element);
      this.#stack.replaceChildren(...elements);
      const added = old.size ? elements.find((element) => !oldKeys.includes(element.dataset.scope)) : null;
      if (added) this.#stack.scrollTop = added.offsetTop;
    }
    this.#read();
    if (!this.#seconds.matches(":focus")) this.#seconds.value = typed(plots.duration);
    this.#whole.hidden = !this.timeline.zoomed;
    this.#pin.disabled = false;
    this.#pin.classList.toggle("on", plots.pinned);
    write(this.#pinText, plots.pinned ? "Unpin" : "Pin this run");
    this.element.dataset.version = String(plots.version);
  }

  #read() {
    for (const scope of this.scopes.values()) scope.read(this.timeline.cursor);
  }

  async #setDuration() {
    try {
      if (!(await this.#link.tell("duration", { seconds: parsed(this.#seconds.value) })).error) return;
    } catch (error) {
      this.#link.receive({ type: "refused", text: /** @type {Error} */ (error).message });
    }
    this.#seconds.value = typed(this.#last?.plots.duration ?? 0);
  }
}
