// The time axis that the scopes share: its ticks, its cursor and its zoom.

import { fill, html, write } from "./dom.js";
import { clamp, shown, ticks } from "./numbers.js";
import { LEFT, RIGHT } from "./scope.js";

/** @import {Plots} from "./messages.js" */

export class Timeline {
  /** @type {[number, number]} */
  window = [0, 1];
  /** @type {number | null} */
  cursor = null;
  onZoom = () => {};
  onCursor = () => {};
  axis = html("div", { class: "ticks" });
  #clock = html("span");
  #line = html("div", { class: "cursor", hidden: true }, this.#clock);
  #band = html("div", { class: "band", hidden: true });
  #epitaph = html("span");
  #wreck = html("div", { class: "wreck", hidden: true }, this.#epitaph);
  overlay = html("div", { class: "overlay" }, this.#wreck, this.#band, this.#line);
  #duration = 1;
  #dt = 1;
  #width = 600;
  #ticked = "";
  /** @type {number | null} */
  #blowUp = null;
  /** @type {number | null} */
  #pressed = null;

  /**
   * @param {HTMLElement} surface Takes the pointer and the keys.
   * @param {HTMLElement} stack Holds the scopes, and may have a scroll bar.
   */
  constructor(surface, stack) {
    new ResizeObserver(() => {
      const right = RIGHT + stack.offsetWidth - stack.clientWidth;
      for (const each of [this.overlay, this.axis]) each.style.marginInline = `${LEFT}px ${right}px`;
      this.#width = stack.clientWidth - LEFT - RIGHT;
      this.#render();
    }).observe(stack);
    surface.addEventListener("pointerdown", (event) => {
      if (event.button || event.target === stack || /** @type {Element} */ (event.target).closest("button"))
        return;
      this.#pressed = this.#timeAt(event);
      surface.setPointerCapture(event.pointerId);
    });
    surface.addEventListener("pointermove", (event) => this.#point(this.#timeAt(event)));
    surface.addEventListener("pointerup", (event) => this.#release(this.#timeAt(event)));
    surface.addEventListener("pointercancel", () => this.#release(this.#pressed ?? 0));
    surface.addEventListener("pointerleave", () => this.#point(null));
    surface.addEventListener("dblclick", () => this.reset());
    surface.addEventListener("keydown", (event) => this.#key(event));
    const wheel = (/** @type {WheelEvent} */ event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      this.#scale(Math.exp(clamp(event.deltaY, -100, 100) / 300), this.#timeAt(event));
    };
    surface.addEventListener("wheel", wheel, { passive: false });
  }

  get zoomed() {
    return this.window[0] > 0 || this.window[1] < this.#duration;
  }

  /**
   * @param {number} start
   * @param {number} stop
   */
  ticks = (start, stop) => ticks(start, stop, this.#width / 80);

  /**
   * @param {Plots} plots
   * @param {boolean} zooming Whether a newer window is on its way to the session.
   */
  follow(plots, zooming) {
    this.#duration = plots.duration;
    this.#dt = plots.dt;
    this.#blowUp = plots.blowUp;
    if (!zooming) this.window = plots.window;
    this.#render();
  }

  reset() {
    this.#zoom(0, this.#duration);
  }

  /**
   * @param {number} start
   * @param {number} stop
   */
  #zoom(start, stop) {
    const span = Math.min(Math.max(stop - start, 4 * this.#dt), this.#duration);
    const first = clamp(start, 0, this.#duration - span);
    this.window = [first, first + span];
    this.#render();
    this.onZoom();
  }

  /**
   * @param {number} factor
   * @param {number} about
   */
  #scale(factor, about) {
    const [start, stop] = this.window;
    this.#zoom(about + (start - about) * factor, about + (stop - about) * factor);
  }

  /** @param {MouseEvent} event */
  #timeAt(event) {
    const box = this.overlay.getBoundingClientRect();
    const [start, stop] = this.window;
    return start + (stop - start) * clamp((event.clientX - box.x) / box.width, 0, 1);
  }

  /** @param {number | null} time */
  #point(time) {
    this.cursor = time === null ? null : Math.round(time / this.#dt) * this.#dt;
    this.#render();
    this.onCursor();
  }

  /** @param {number} time */
  #release(time) {
    const pressed = this.#pressed ?? time;
    this.#pressed = null;
    const pixels = (this.#width * Math.abs(time - pressed)) / (this.window[1] - this.window[0]);
    if (pixels > 5) this.#zoom(Math.min(pressed, time), Math.max(pressed, time));
    else this.#render();
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const [start, stop] = this.window;
    const at = this.cursor ?? (start + stop) / 2;
    const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (way && event.shiftKey)
      this.#zoom(start + (way * (stop - start)) / 5, stop + (way * (stop - start)) / 5);
    else if (way) this.#point(clamp(at + way * Math.max((stop - start) / 100, this.#dt), start, stop));
    else if (event.key === "+" || event.key === "=") this.#scale(0.5, at);
    else if (event.key === "-") this.#scale(2, at);
    else if (event.key === "0") this.reset();
    else return;
    event.preventDefault();
  }

  /** @param {number} time */
  #percent(time) {
    const [start, stop] = this.window;
    return clamp((100 * (time - start)) / (stop - start), 0, 100);
  }

  /**
   * Lay an element over a stretch of time, or hide it.
   * @param {HTMLElement} element
   * @param {number | null} from
   * @param {number | null} to
   */
  #cover(element, from, to) {
    element.hidden = from === null || to === null || Math.min(from, to) > this.window[1] + this.#dt / 2;
    if (from === null || to === null) return;
    element.style.left = `${this.#percent(Math.min(from, to))}%`;
    element.style.width = `${Math.abs(this.#percent(to) - this.#percent(from))}%`;
  }

  #render() {
    this.#cover(this.#line, this.cursor, this.cursor);
    this.#cover(this.#band, this.#pressed, this.cursor);
    this.#cover(this.#wreck, this.#blowUp, this.#duration);
    this.#wreck.classList.toggle("late", this.#percent(this.#blowUp ?? 0) > 75);
    write(this.#clock, `${shown(this.cursor ?? 0, 9)} s`);
    write(this.#epitaph, `blew up at ${shown(this.#blowUp ?? 0, 6)} s`);
    if (this.#ticked === `${this.window} ${this.#width}`) return;
    this.#ticked = `${this.window} ${this.#width}`;
    const labels = this.ticks(...this.window).map((time) => {
      const label = html("span", {}, shown(time, 9));
      label.style.left = `${this.#percent(time)}%`;
      return label;
    });
    fill(this.axis, html("b", {}, "time (s)"), ...labels);
  }
}
