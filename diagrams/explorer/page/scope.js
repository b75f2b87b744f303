// One pair of axes, with a legend that reads the values under the cursor.

import { html, iconButton, write } from "./dom.js";
import { clamp, shown, ticks } from "./numbers.js";
import uPlot from "./uplot.js";

/** @import {Curve, Plot} from "./messages.js" */

/** The room beside the curves, in pixels. The time axis leaves the same. */
export const LEFT = 58;
export const RIGHT = 14;
const COLOURS = 8;

export class Scope {
  /** @type {Float64Array[]} The times, and then each curve. NaN is after a run's end. */
  columns = [];
  #area = html("div", { class: "area" });
  #readings;
  #plot;
  /** @type {[number, number]} */
  #range = [0, 1];

  /**
   * @param {Plot} plot
   * @param {(name: string) => string} colour Gives the theme's value of a CSS variable.
   * @param {(start: number, stop: number) => number[]} timeTicks
   * @param {() => void} close
   */
  constructor(plot, colour, timeTicks, close) {
    this.title = plot.title;
    this.curves = plot.curves;
    const several = plot.curves.some((curve) => curve.element > 0);
    this.colours = plot.curves.map((curve) => colour(variableFor(curve, several)));
    this.#readings = plot.curves.map(() => html("span", { class: "reading" }));
    const keys = plot.curves.map((curve, index) => {
      const key = html(
        "span",
        { class: `key ${curve.role}` },
        html("i"),
        nameOf(curve, several),
        this.#readings[index],
      );
      key.style.setProperty("--curve", this.colours[index]);
      return key;
    });
    const [, name, unit] = /^(.*?)( \([^()]*\))?$/s.exec(plot.title) ?? [];
    const heading = html(
      "header",
      {},
      html("h3", {}, name, unit && html("small", {}, unit)),
      html("div", { class: keys.length > 4 ? "legend many" : "legend" }, ...keys),
      iconButton("close", `Close the scope of ${plot.title}`, close),
    );
    this.element = html("article", { class: "scope", "data-scope": plot.key }, heading, this.#area);
    const grid = { stroke: colour("--grid"), width: 1 };
    const axis = {
      grid,
      ticks: { show: false },
      stroke: colour("--faint"),
      font: `11px ${colour("--sans")}`,
    };
    /** @type {import("uplot").Options} */
    const options = {
      width: 300,
      height: 60,
      pxAlign: false,
      padding: [5, RIGHT, 5, 0],
      legend: { show: false },
      cursor: { show: false },
      select: { show: false, left: 0, top: 0, width: 0, height: 0 },
      scales: { x: { time: false, auto: false }, y: { range: () => this.#range } },
      axes: [
        {
          ...axis,
          size: 0,
          space: 1,
          splits: (_, __, start, stop) => timeTicks(start, stop),
          values: (_, all) => all.map(() => ""),
        },
        {
          ...axis,
          size: LEFT,
          gap: 6,
          space: 1,
          splits: (self, _, low, high) => ticks(low, high, self.height / 28),
          values: (_, all) => all.map((value) => shown(value, 6)),
        },
      ],
      // The first curve is drawn last, so that nothing hides it.
      series: [{}, ...plot.curves.map((curve, index) => seriesFor(curve, this.colours[index])).reverse()],
    };
    this.#plot = new uPlot(options, [[], ...plot.curves.map(() => [])], this.#area);
    this.sizes = new ResizeObserver(() => this.#resize());
    this.sizes.observe(this.#area);
  }

  get canvas() {
    return this.#plot.ctx.canvas;
  }

  /**
   * @param {Plot} plot
   * @param {Float64Array[]} columns
   * @param {[number, number]} window
   */
  draw(plot, columns, window) {
    this.columns = columns;
    this.#range = plot.range;
    const [low, high] = plot.range;
    const beyond = 100 * (high - low); // a canvas gives up on a point that is very far away
    const curves = columns.slice(1).map((column) => {
      const values = new Array(column.length);
      for (let row = 0; row < column.length; row++) {
        values[row] = Number.isNaN(column[row]) ? null : clamp(column[row], low - beyond, high + beyond);
      }
      return values;
    });
    this.#plot.setData([Array.from(columns[0]), ...curves.reverse()], false);
    this.zoom(window);
  }

  /** @param {[number, number]} window */
  zoom([min, max]) {
    this.#plot.setScale("x", { min, max });
  }

  /**
   * Show the values at the sample that is nearest to a time.
   * @param {number | null} time
   */
  read(time) {
    const [times, ...curves] = this.columns;
    const after = time === null ? -1 : times.findIndex((each) => each >= time);
    const row =
      time !== null && after > 0 && time - times[after - 1] < times[after] - time ? after - 1 : after;
    curves.forEach((curve, index) => {
      write(this.#readings[index], row < 0 || Number.isNaN(curve[row]) ? "" : shown(curve[row], 4));
    });
  }

  destroy() {
    this.sizes.disconnect();
    this.#plot.destroy();
    this.element.remove();
  }

  #resize() {
    const { clientWidth: width, clientHeight: height } = this.#area;
    if (width > LEFT + RIGHT && height > 12) this.#plot.setSize({ width, height });
  }
}

/**
 * @param {Curve} curve
 * @param {boolean} several Whether the scope has more than one element, so that colours tell them apart.
 */
export function nameOf({ label, role }, several) {
  if (role !== "pinned") return label;
  return several ? `pinned ${label}` : "pinned";
}

/**
 * @param {Curve} curve
 * @param {boolean} several
 */
function variableFor({ role, element }, several) {
  return role === "signal" || several ? `--curve-${element % COLOURS}` : `--${role}`;
}

/**
 * @param {Curve} curve
 * @param {string} stroke
 */
function seriesFor({ role }, stroke) {
  const style = {
    signal: { width: 1.6 },
    reference: { width: 1.2, dash: [6, 4] },
    pinned: { width: 1.4, alpha: 0.6 },
  };
  return { stroke, pxAlign: false, points: { show: false }, ...style[role] };
}
