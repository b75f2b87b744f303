// One numeric argument: a slider and a box for a number, or a grid of boxes for a matrix.

import { entry, html, iconButton, write } from "./dom.js";
import { newestOnly } from "./link.js";
import { parsed, parsedArray, typed } from "./numbers.js";
import { SliderView } from "./slider.js";

/** @import {Link} from "./link.js" */
/** @import {Figure, Knob} from "./messages.js" */

/** @type {Record<string, string>} */
const GREEK = { alpha: "α", beta: "β", gamma: "γ", lambda: "λ", mu: "μ", sigma: "σ", tau: "τ", theta0: "Θ₀" };

/**
 * Knobs that differ in this need other elements.
 * @param {Knob} knob
 */
export function formOf({ name, rows, slider }) {
  return slider ? `${name} slider` : `${name} ${rows?.length}×${rows?.[0].length}`;
}

export class KnobView {
  #link;
  #block;
  #knob;
  #cells;
  /** @type {SliderView | null} */
  #slider = null;
  #note = html("span", { class: "note" });
  #refusal = html("p", { class: "refusal", role: "alert" });
  #inTurn = newestOnly();
  #gesture = "";
  #busy = 0;
  #dt;

  /**
   * @param {Link} link
   * @param {string} block
   * @param {Knob} knob
   * @param {number} dt
   */
  constructor(link, block, knob, dt) {
    this.#link = link;
    this.#block = block;
    this.#knob = knob;
    this.#dt = dt;
    const { name, rows, slider, optional } = knob;
    const columns = rows?.[0].length ?? 1;
    const count = (rows?.length ?? 1) * columns;
    this.#cells = Array.from({ length: count }, (_, index) => {
      const place =
        count > 1 ? ` row ${Math.floor(index / columns) + 1} column ${(index % columns) + 1}` : "";
      const cell = entry(name + place, { placeholder: optional && count === 1 && "off" });
      cell.addEventListener("change", () => this.#enter(index));
      cell.addEventListener("keydown", (event) => this.#nudge(event, index));
      return cell;
    });
    const label = html(
      "span",
      { class: "name", title: knob.help },
      GREEK[name] && html("var", {}, GREEK[name]),
      name,
    );
    const heading = html("div", { class: "line" }, label, this.#note);
    this.element = html("div", { class: "knob", "data-knob": name }, heading);
    if (count === 1) {
      heading.append(this.#cells[0]);
    } else {
      const grid = html("div", { class: "matrix" }, ...this.#cells);
      const longest = Math.max(...(rows ?? []).flat().map((value) => typed(value, 4).length));
      grid.style.setProperty("--columns", String(columns));
      grid.style.setProperty("--cell", `${Math.max(longest, 5) + 0.6}ch`);
      if (optional)
        heading.append(iconButton("close", `Switch ${name} off`, () => this.#set({ value: null })));
      this.element.append(grid);
    }
    if (slider) this.#addSlider(new SliderView(name, slider, optional));
    this.element.append(this.#refusal);
    this.update(knob);
  }

  /** @param {Knob} knob As the session has it. */
  update(knob) {
    if (this.#busy) return;
    const before = JSON.stringify(this.#knob.rows);
    this.#knob = knob;
    if (knob.slider) this.#slider?.setRange(knob.slider);
    this.#show(before !== JSON.stringify(knob.rows));
  }

  /** @param {SliderView} slider */
  #addSlider(slider) {
    this.#slider = slider;
    this.element.append(slider.element);
    for (const start of ["pointerdown", "focus"]) {
      slider.input.addEventListener(start, () => {
        this.#gesture = this.#link.unique();
      });
    }
    slider.input.addEventListener("input", () => {
      const { value } = slider;
      this.#cells[0].value = value === null ? "" : typed(value);
      this.#annotate(value, false);
      this.#gesture ||= this.#link.unique();
      this.#set(value === null ? { value } : { value, element: 0 }, this.#gesture);
    });
  }

  /** @param {boolean} overwrite Whether to replace even what is being typed. */
  #show(overwrite) {
    const values = this.#knob.rows?.flat();
    this.#cells.forEach((cell, index) => {
      if (cell.matches(":focus") && !overwrite) return;
      cell.value = values ? typed(values[index], values.length > 1 ? 4 : 6) : "";
      cell.title = values ? String(values[index]) : this.#knob.help;
    });
    const value = values ? Number(values[0]) : null;
    // Rounding may give two stops one value, and the arrow keys must get past them.
    this.#annotate(value, this.#slider?.value !== value);
  }

  /**
   * @param {number | null} value
   * @param {boolean} move
   */
  #annotate(value, move) {
    this.#slider?.show(value, move);
    const uncertified = value !== null && this.#slider?.covers(value) === false;
    const isSteps = this.#knob.name === "steps" && value !== null;
    this.element.classList.toggle("uncertified", uncertified);
    write(this.#note, uncertified ? "uncertified" : isSteps ? `${typed(1000 * value * this.#dt)} ms` : "");
  }

  /** @param {number} index */
  #enter(index) {
    const text = this.#cells[index].value;
    const single = this.#cells.length === 1;
    try {
      if (single && this.#knob.optional && /^\s*(off|none)?\s*$/i.test(text)) {
        this.#set({ value: null });
        return;
      }
      const value = single ? parsedArray(text) : parsed(text);
      this.#set(Array.isArray(value) ? { value } : { value, element: index });
    } catch (error) {
      this.#refuse(/** @type {Error} */ (error).message);
    }
  }

  /**
   * The up and down arrows change a number by a hundredth of its size, or with shift by a tenth.
   * @param {KeyboardEvent} event
   * @param {number} index
   */
  #nudge(event, index) {
    const way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    const now = Number(this.#knob.rows?.flat()[index]);
    if (!way || !Number.isFinite(now)) return;
    event.preventDefault();
    const step = this.#knob.slider?.whole ? 1 : (Math.abs(now) || 1) * (event.shiftKey ? 0.1 : 0.01);
    this.#gesture ||= this.#link.unique();
    this.#set({ value: Number((now + way * step).toPrecision(6)), element: index }, this.#gesture, true);
  }

  /**
   * @param {{value: Figure | Figure[] | Figure[][] | null, element?: number}} change
   * @param {string} [gesture] Changes that share one are undone together, and only the newest is sent.
   * @param {boolean} show Whether to write the value into its box, once it is taken.
   */
  #set(change, gesture, show = !gesture) {
    const send = async () => {
      this.#busy++;
      const { error } = await this.#link.ask("set", {
        block: this.#block,
        knob: this.#knob.name,
        gesture,
        ...change,
      });
      this.#busy--;
      if (error) return this.#refuse(error);
      write(this.#refusal, "");
      this.#take(change);
      if (show && !Array.isArray(change.value)) this.#show(true);
    };
    if (gesture) this.#inTurn(send);
    else send();
  }

  /**
   * Remember an accepted value, which the panel will only bring once the knob rests.
   * @param {{value: Figure | Figure[] | Figure[][] | null, element?: number}} change
   */
  #take({ value, element = 0 }) {
    if (Array.isArray(value)) return;
    const rows = value === null ? null : (this.#knob.rows ?? [[0]]).map((row) => [...row]);
    if (rows && value !== null) rows[Math.floor(element / rows[0].length)][element % rows[0].length] = value;
    this.#knob = { ...this.#knob, rows };
  }

  /** @param {string} reason */
  #refuse(reason) {
    write(this.#refusal, reason);
    this.#show(true);
  }
}
