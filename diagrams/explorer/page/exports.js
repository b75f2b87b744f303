// What the user takes away: the script, a picture or the data.

import { button, html, icon, menu, write } from "./dom.js";
import { shown } from "./numbers.js";
import { LEFT, nameOf, RIGHT } from "./scope.js";

/** @import {Link} from "./link.js" */
/** @import {ScopesView} from "./scopes.js" */

const FORMATS = [
  ["png", "Scopes"],
  ["svg", "Diagram"],
  ["pdf", "Diagram"],
  ["csv", "Data"],
  ["mat", "Data"],
  ["npz", "Data"],
];

/** @param {Link} link */
export function scriptButton(link) {
  const status = html("h1");
  const code = html("textarea", { readonly: true, "aria-label": "Python script", wrap: "off" });
  /** @type {HTMLDialogElement} */
  const dialog = html(
    "dialog",
    {},
    html(
      "header",
      {},
      status,
      button(() => dialog.close(), {}, "Close"),
    ),
    code,
  );
  const copy = async () => {
    const { error, data } = await link.tell("script");
    if (error) return;
    code.value = new TextDecoder().decode(data);
    try {
      await navigator.clipboard.writeText(code.value);
      write(status, "Copied to the clipboard");
    } catch {
      write(status, "The browser refused the clipboard, so copy it from here");
    }
    dialog.showModal();
  };
  return html("div", {}, button(copy, { class: "primary" }, icon("code"), "Copy as Python"), dialog);
}

/**
 * @param {Link} link
 * @param {ScopesView} scopes
 */
export function downloadMenu(link, scopes) {
  let stem = "loop";
  link.on("state", ({ title }) => {
    stem = title.replace(/\.\w+(:|$)/, "$1").replace(/[^\p{L}\p{N}_-]+/gu, "-");
  });
  const download = async (/** @type {string} */ format) => {
    const reply = format === "png" ? null : await link.tell("download", { format });
    if (reply?.error) return;
    const blob = reply ? new Blob([reply.data]) : await picture(scopes);
    const href = URL.createObjectURL(blob);
    html("a", { href, download: `${stem}.${format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
  const items = FORMATS.map(([format, what]) =>
    button(() => download(format), {}, `${what} `, html("small", {}, format.toUpperCase())),
  );
  return menu("download", "Download", html("div", {}, ...items));
}

/**
 * The scopes as they are shown, with their titles, legends and time axis.
 * @param {ScopesView} view
 */
function picture({ scopes, timeline, colour }) {
  const [ratio, heading] = [devicePixelRatio, 26];
  const all = [...scopes.values()];
  const width = all[0]?.canvas.width / ratio || 600;
  const height = all.reduce((sum, scope) => sum + heading + scope.canvas.height / ratio, 40);
  const canvas = new OffscreenCanvas(width * ratio, height * ratio);
  const pen = /** @type {OffscreenCanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.scale(ratio, ratio);
  pen.fillStyle = colour("--card");
  pen.fillRect(0, 0, width, height);
  pen.font = `12px ${colour("--sans")}`;
  let top = 0;
  for (const scope of all) {
    let left = LEFT;
    const several = scope.curves.some((curve) => curve.element > 0);
    const names = scope.curves.map(
      (curve) => `${curve.role === "reference" ? "- -" : "—"} ${nameOf(curve, several)}`,
    );
    [scope.title, ...names].forEach((text, index) => {
      pen.fillStyle = index ? scope.colours[index - 1] : colour("--ink");
      pen.fillText(text, left, top + heading - 6);
      left += pen.measureText(text).width + 18;
    });
    pen.drawImage(scope.canvas, 0, top + heading, width, scope.canvas.height / ratio);
    top += heading + scope.canvas.height / ratio;
  }
  const [start, stop] = timeline.window;
  pen.fillStyle = colour("--faint");
  pen.textAlign = "center";
  for (const time of timeline.ticks(start, stop)) {
    pen.fillText(shown(time, 9), LEFT + ((width - LEFT - RIGHT) * (time - start)) / (stop - start), top + 12);
  }
  pen.fillText("time (s)", (width + LEFT - RIGHT) / 2, top + 30);
  return canvas.convertToBlob();
}
