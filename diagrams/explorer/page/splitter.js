// The handle that shares the height between the diagram and the scopes.

import { html } from "./dom.js";
import { clamp } from "./numbers.js";

/** @param {HTMLElement} main */
export function splitter(main) {
  const attributes = {
    role: "separator",
    tabindex: 0,
    "aria-label": "Height of the diagram",
    "aria-valuenow": 37,
  };
  const handle = html("div", { class: "splitter", ...attributes });
  const moveTo = (/** @type {number} */ y) => {
    const { top, height } = main.getBoundingClientRect();
    const percent = clamp((100 * (y - top - 4)) / (height - 8), 12, 80);
    main.style.setProperty("--split", `${percent}%`);
    handle.ariaValueNow = String(Math.round(percent));
  };
  handle.addEventListener("pointerdown", (event) => handle.setPointerCapture(event.pointerId));
  handle.addEventListener("pointermove", (event) => {
    if (handle.hasPointerCapture(event.pointerId)) moveTo(event.clientY);
  });
  handle.addEventListener("keydown", (event) => {
    const step = { ArrowUp: -30, ArrowDown: 30 }[event.key];
    if (!step) return;
    event.preventDefault();
    moveTo(handle.getBoundingClientRect().top + 4 + step);
  });
  return handle;
}
