// Numbers as text, and text as numbers.

/** @import {Figure} from "./messages.js" */

/**
 * To so many significant figures, as it could be typed.
 * @param {Figure} figure
 */
export function typed(figure, figures = 6) {
  const value = Number(figure);
  if (!Number.isFinite(value)) return value < 0 ? "-inf" : "inf";
  const rounded = Number(value.toPrecision(figures));
  const size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e6) ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

/**
 * The same, for reading.
 * @param {Figure} figure
 */
export function shown(figure, figures = 3) {
  return typed(figure, figures).replace("inf", "∞").replaceAll("-", "−");
}

/** @param {Figure} seconds */
export function duration(seconds) {
  const value = Number(seconds);
  return value < 1 ? `${shown(1000 * value)} ms` : `${shown(value)} s`;
}

/**
 * One number, in the form that the session takes. It throws if the text isn't one.
 * @param {string} text
 * @returns {Figure}
 */
export function parsed(text) {
  const tidy = text
    .trim()
    .replaceAll("−", "-")
    .replace(/(inf|∞)$/i, "Infinity");
  if (!/^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|Infinity)$/i.test(tidy)) {
    throw new Error(`expected a number such as 0.5, found “${text.slice(0, 40)}”`);
  }
  return Number.isFinite(Number(tidy)) ? Number(tidy) : String(Number(tidy));
}

/**
 * A number, a vector as in "1 2", or a matrix as in "1 2; 3 4" or "[[1, 2], [3, 4]]".
 * @param {string} text
 * @returns {Figure | Figure[] | Figure[][]}
 */
export function parsedArray(text) {
  if (/^\s*[-+]?\d+,\d+\s*$/.test(text)) {
    throw new Error("write a decimal point, or a space between two numbers");
  }
  const lines = text.split(/;|\]\s*,?\s*\[/).map((line) => line.replace(/[[\]()]/g, "").trim());
  const rows = lines.map((line) => line.split(/\s*,\s*|\s+/).map(parsed));
  if (rows.length > 1 || /^\s*\[\s*\[/.test(text)) return rows;
  return rows[0].length > 1 ? rows[0] : rows[0][0];
}

/**
 * About so many round numbers within a range.
 * @param {number} low
 * @param {number} high
 * @param {number} count
 */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 2);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((each) => 1.3 * each * decade >= rough) ?? 10);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(Math.floor(high / step + 1e-9) - first + 1, 50) || 0;
  if (length < 2 && count < 8) return ticks(low, high, 2 * Math.max(count, 2));
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(13)));
}

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 */
export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}
