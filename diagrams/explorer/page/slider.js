// A slider over a knob's range, whose track shows what a proof covers.

import { fill, html } from "./dom.js";
import { clamp, shown } from "./numbers.js";

/** @import {Slider} from "./messages.js" */

const STOPS = 200;

export class SliderView {
  #track = html("div", { class: "track" });
  #marks = html("div", { class: "marks", "aria-hidden": "true" });
  #range;
  #optional;

  /**
   * @param {string} name
   * @param {Slider} range
   * @param {boolean} optional Whether the stop at the far left is "off".
   */
  constructor(name, range, optional) {
    this.#range = range;
    this.#optional = optional;
    this.input = html("input", { type: "range", "aria-label": `${name} slider`, min: optional ? -1 : 0 });
    this.element = html("div", { class: "slider" }, this.#track, this.input, this.#marks);
  }

  /** The number at the thumb, or null for off. */
  get value() {
    const { low, high, logarithmic, whole } = this.#range;
    const part = this.input.valueAsNumber / this.#stops;
    if (part < 0) return null;
    const exact = logarithmic ? low * (high / low) ** part : low + part * (high - low);
    if (whole) return Math.round(exact);
    const step = 10 ** Math.floor(Math.log10(logarithmic ? exact / 30 : (high - low) / STOPS));
    return clamp(Number((Math.round(exact / step) * step).toPrecision(12)), low, high);
  }

  get #stops() {
    const { low, high, whole } = this.#range;
    return whole ? Math.min(high - low, STOPS) : STOPS;
  }

  /**
   * Whether a proof covers a value. Null if this knob has no bearing on any.
   * @param {number} value
   */
  covers(value) {
    return this.#range.certified?.some(([low, high]) => low <= value && value <= high) ?? null;
  }

  /** @param {Slider} range */
  setRange(range) {
    this.#range = range;
    this.input.max = String(this.#stops);
    const { low, high, certified } = range;
    const stretches = (certified ?? []).map(([from, to]) => {
      const stretch = html("i");
      stretch.style.left = `${100 * this.#part(from)}%`;
      stretch.style.width = `${100 * (this.#part(to) - this.#part(from))}%`;
      return stretch;
    });
    fill(this.#track, ...stretches).classList.toggle("proof", certified !== null);
    const [start, end] = certified?.at(-1) ?? [0, 0];
    const words =
      start > 1e-300 ? `certified ${shown(start)} to ${shown(end)}` : `certified to ${shown(end, 4)}`;
    const edge = certified && html("b", {}, certified.length ? words : "");
    if (edge) edge.style.left = `${clamp(100 * this.#part(end), 38, 62)}%`;
    fill(
      this.#marks,
      html("span", {}, this.#optional ? "off" : shown(low)),
      edge,
      html("span", {}, shown(high)),
    );
  }

  /**
   * @param {number | null} value
   * @param {boolean} move Whether to put the thumb there too.
   */
  show(value, move) {
    if (move) this.input.value = String(value === null ? -1 : Math.round(this.#part(value) * this.#stops));
    this.#track.style.setProperty("--filled", `${value === null ? 0 : 100 * this.#part(value)}%`);
    const proof = value !== null && this.covers(value) === false ? ", uncertified" : "";
    this.input.setAttribute("aria-valuetext", value === null ? "off" : `${value}${proof}`);
  }

  /** @param {number} value */
  #part(value) {
    const { low, high, logarithmic } = this.#range;
    return clamp(
      logarithmic ? Math.log(value / low) / Math.log(high / low) || 0 : (value - low) / (high - low),
      0,
      1,
    );
  }
}
