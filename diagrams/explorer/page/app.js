// The whole page, in a shadow root, so that it and a notebook leave each other's styles alone.

import { DiagramView } from "./diagram.js";
import { fill, html, icon, iconButton, write } from "./dom.js";
import { downloadMenu, scriptButton } from "./exports.js";
import { PanelView } from "./panel.js";
import { ScopesView } from "./scopes.js";
import { splitter } from "./splitter.js";
import { VerdictView } from "./verdict.js";

/** @import {Link} from "./link.js" */

/**
 * Build the page in an element that is in the document, and ask for its contents.
 * @param {HTMLElement} host
 * @param {Link} link
 * @param {string} css
 * @param {boolean} embedded Whether it is a part of a notebook.
 */
export function mount(host, link, css, embedded) {
  const scopes = new ScopesView(link);
  const app = html("div", { class: embedded ? "app embedded" : "app", tabindex: -1 });
  const paint = (/** @type {boolean} */ dark) => {
    app.dataset.theme = dark ? "dark" : "light";
    scopes.redraw();
  };
  const title = html("span", { class: "title" });
  const undo = iconButton("undo", "Undo", () => link.tell("undo"));
  const redo = iconButton("redo", "Redo", () => link.tell("redo"));
  const bar = html(
    "header",
    { class: "bar" },
    html("span", { class: "brand" }, icon("logo"), "hotloop"),
    title,
    undo,
    redo,
    iconButton("theme", "Switch between light and dark", () => paint(app.dataset.theme !== "dark")),
    downloadMenu(link, scopes),
    scriptButton(link),
  );
  const views = [new DiagramView(link, embedded), new PanelView(link), scopes, new VerdictView(link)];
  const main = html("main", {}, ...views.map((view) => view.element));
  main.append(splitter(main));
  fill(app, bar, ...notices(link), main);
  link.on("state", (state) => {
    write(title, state.title);
    [undo.disabled, redo.disabled] = [!state.undo, !state.redo];
    [undo.title, redo.title] = [`Undo ${state.undo}`, `Redo ${state.redo}`];
    app.dataset.version = String(state.version);
  });
  (embedded ? app : document.body).addEventListener("keydown", (event) => {
    const typing = /** @type {Element} */ (event.composedPath()[0]).matches("[type=text], textarea");
    if (typing || !(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "z") return;
    event.preventDefault();
    (event.shiftKey ? redo : undo).click();
  });

  const sheet = new CSSStyleSheet();
  sheet.replaceSync(css);
  const root = host.attachShadow({ mode: "open" });
  root.adoptedStyleSheets = [sheet];
  root.append(app);
  followTheme(paint);
  Object.assign(host, { scopes }); // for a script that reads what is plotted
  link.tell("hello");
}

/**
 * A problem stays until it is mended. A refusal or a warning stays until it is closed, or the loop changes.
 * @param {Link} link
 */
function notices(link) {
  const problem = html("div", { class: "notice problem", role: "alert" });
  const passing = html("div", { class: "notice passing", role: "alert" });
  const say = (/** @type {string} */ text) =>
    fill(passing, text && html("pre", {}, text), text && iconButton("close", "Dismiss", () => fill(passing)));
  link.on("problem", ({ heading, text }) =>
    fill(problem, text && html("b", {}, heading), text && html("pre", {}, text)),
  );
  link.on("refused", ({ text }) => say(text));
  link.on("state", ({ warning }) => say(warning));
  return [problem, passing];
}

/**
 * JupyterLab's theme, or else the system's.
 * @param {(dark: boolean) => void} paint
 */
function followTheme(paint) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const follow = () => {
    const light = document.body.dataset.jpThemeLight;
    paint(light ? light === "false" : system.matches);
  };
  system.addEventListener("change", follow);
  new MutationObserver(follow).observe(document.body, { attributeFilter: ["data-jp-theme-light"] });
  follow();
}
