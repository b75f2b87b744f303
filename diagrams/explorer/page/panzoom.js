// Moving and scaling a drawing within its stage, by pointer, wheel or keys.

import { clamp } from "./numbers.js";

const LARGEST_FIT = 2.1; // pixels for a point
/** @type {Record<string, [number, number]>} */
const ARROWS = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] };

export class PanZoom {
  /** Whether the last press moved the drawing, so that it was no click. */
  dragged = false;
  #stage;
  /** @type {SVGSVGElement | null} */
  #drawing = null;
  #size = { width: 1, height: 1 };
  #centre = { x: 0, y: 0 };
  #scale = 1;
  #fitted = true;

  /**
   * @param {HTMLElement} stage
   * @param {boolean} embedded
   */
  constructor(stage, embedded) {
    this.#stage = stage;
    new ResizeObserver(() => (this.#fitted ? this.fit() : this.#place())).observe(stage);
    let last = { x: 0, y: 0 };
    stage.addEventListener("pointermove", (event) => {
      const [dx, dy] = [event.clientX - last.x, event.clientY - last.y];
      if (event.buttons & 1) {
        if (!this.dragged && Math.hypot(dx, dy) < 4) return;
        this.dragged = true;
        stage.setPointerCapture(event.pointerId);
        this.#pan(dx, dy);
      }
      last = { x: event.clientX, y: event.clientY };
    });
    stage.addEventListener("pointerdown", (event) => {
      this.dragged = false;
      last = { x: event.clientX, y: event.clientY };
    });
    const wheel = (/** @type {WheelEvent} */ event) => {
      if (embedded && !event.ctrlKey) return;
      event.preventDefault();
      const box = stage.getBoundingClientRect();
      const [x, y] = [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
      this.zoom(Math.exp(-clamp(event.deltaY, -100, 100) / 400), x, y);
    };
    stage.addEventListener("wheel", wheel, { passive: false });
    stage.addEventListener("keydown", (event) => this.#key(event));
  }

  /** @param {SVGSVGElement} drawing */
  show(drawing) {
    const { width, height } = drawing.viewBox.baseVal;
    const alike = Math.abs(width / this.#size.width - 1) + Math.abs(height / this.#size.height - 1) < 0.1;
    this.#drawing = drawing;
    this.#size = { width, height };
    if (this.#fitted || !alike) this.fit();
    else this.#place();
  }

  fit() {
    const { width, height } = this.#size;
    const room = Math.min((this.#stage.clientWidth - 56) / width, (this.#stage.clientHeight - 16) / height);
    this.#scale = clamp(room, 0.02, LARGEST_FIT);
    this.#centre = { x: width / 2, y: height / 2 };
    this.#fitted = true;
    this.#place();
  }

  /**
   * About a point, in pixels from the middle of the stage.
   * @param {number} factor
   */
  zoom(factor, x = 0, y = 0) {
    this.#pan(-x, -y);
    this.#scale = clamp(this.#scale * factor, 0.02, 12);
    this.#pan(x, y);
  }

  /**
   * @param {number} dx
   * @param {number} dy
   */
  #pan(dx, dy) {
    this.#centre = { x: this.#centre.x - dx / this.#scale, y: this.#centre.y - dy / this.#scale };
    this.#fitted = false;
    this.#place();
  }

  #place() {
    const [width, height] = [this.#stage.clientWidth / this.#scale, this.#stage.clientHeight / this.#scale];
    const { x, y } = this.#centre;
    this.#drawing?.setAttribute("viewBox", `${x - width / 2} ${y - height / 2} ${width} ${height}`);
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) this.#pan(...ARROWS[event.key]);
    else if (event.key === "+" || event.key === "=") this.zoom(1.3);
    else if (event.key === "-") this.zoom(1 / 1.3);
    else if (event.key === "0") this.fit();
    else return;
    event.preventDefault();
  }
}
