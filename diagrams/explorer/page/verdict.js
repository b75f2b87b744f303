// The verdict beside the plots. Its parts arrive one by one, and those of an older loop are dimmed.

import { button, fill, html, icon } from "./dom.js";
import { duration, shown } from "./numbers.js";

/** @import {Link} from "./link.js" */
/** @import {Check, Diagnosis, Figure, Finding, Margins, Outcome, Verdict} from "./messages.js" */

const HEADLINES = {
  follows: "Follows the reference",
  strays: "Strays far",
  ran: "Ran to the end",
  fails: "Loses the reference",
  "blew up": "Blew up",
};
const MARKS = /** @type {const} */ ({ good: "holds", warn: "warning", bad: "fails" });
const FINDING_MARKS = /** @type {const} */ ({ problem: "warning", ok: "holds", unknown: "unknown" });

export class VerdictView {
  #link;
  #outcome = html("div", { class: "outcome" }, html("p", {}, "Running…"));
  #cause = html("div", { class: "cause" });
  #deviation = html("div", { class: "deviation" });
  #margins = html("div", { class: "margins" });
  #diagnosis = html("div", { class: "diagnosis" });
  #engine = html("p", { class: "engine" });
  /** @type {string[]} */
  #tuners = [];
  #said = "";
  /** @type {Verdict | undefined} */
  #verdict;

  /** @param {Link} link */
  constructor(link) {
    this.#link = link;
    const parts = [this.#outcome, this.#cause, this.#deviation, this.#margins, this.#diagnosis, this.#engine];
    this.element = html("aside", { class: "verdict card", "aria-label": "Verdict" }, ...parts);
    this.#outcome.role = "status";
    link.on("state", () => this.#dim());
    link.on("outcome", (outcome) => this.#showOutcome(outcome));
    link.on("diagnosis", (diagnosis) => this.#showDiagnosis(diagnosis));
    link.on("margins", (margins) => this.#showMargins(margins));
    link.on("progress", ({ task, version, fraction }) => {
      if (task !== "margins" || version < link.version || this.#hasFigures(version)) return;
      const bar = html("progress", { value: fraction, "aria-label": "Looking for the margins" });
      fill(this.#margins.querySelector("h2") ?? this.#margins, "Margins", bar);
    });
  }

  /** @param {number} version */
  #hasFigures(version) {
    return this.#margins.dataset.version === String(version);
  }

  #dim() {
    for (const part of [this.#cause, this.#margins, this.#diagnosis]) {
      part.classList.toggle("stale", Number(part.dataset.version ?? 0) < this.#link.version);
    }
  }

  /** @param {Outcome} outcome */
  #showOutcome({ verdict, error }) {
    this.#verdict = verdict ?? undefined;
    if (!verdict) {
      this.#headline("bad", "Could not run", error ?? "", []);
      for (const part of [this.#cause, this.#deviation, this.#margins, this.#diagnosis]) fill(part);
      return;
    }
    const { outcome, failure, uncertified, steps, whyBdsim } = verdict;
    this.#tuners = verdict.tuners;
    const mood = outcome === "strays" ? "warn" : "good";
    this.#headline(failure ? "bad" : mood, HEADLINES[outcome], failure, uncertified);
    if (!failure) fill(this.#cause);
    fill(this.#deviation, ...verdict.deviations.flatMap(deviation));
    if (!this.#margins.firstChild) fill(this.#margins, html("h2", {}, "Margins"));
    const engine = whyBdsim ? `on bdsim, which is far slower, because ${whyBdsim}` : "compiled";
    fill(this.#engine, `${steps.toLocaleString("en")} steps, ${engine}`);
  }

  /**
   * @param {keyof typeof MARKS} mood
   * @param {string} headline
   * @param {string} detail
   * @param {string[]} uncertified
   */
  #headline(mood, headline, detail, uncertified) {
    const said = JSON.stringify([mood, headline, detail, uncertified]);
    if (said === this.#said) return; // or a screen reader would repeat it at each turn of a knob
    this.#said = said;
    fill(
      this.#outcome,
      html("h1", { class: mood }, icon(MARKS[mood]), headline),
      detail && html("p", {}, detail),
      uncertified.length > 0 &&
        html("p", { class: "certificate warn" }, icon("warning"), `Uncertified: ${uncertified.join(", ")}`),
    );
  }

  /** @param {Diagnosis} diagnosis */
  #showDiagnosis({ version, guaranteed, checks, notes, heldBack, cause, findings = [], next = "" }) {
    const open = (/** @type {string} */ block) =>
      button(() => this.#link.tell("select", { block }), { class: "primary" }, `Adjust ${block}`);
    if (version >= this.#link.version) {
      fill(this.#cause, cause && html("p", {}, cause), ...(cause ? this.#tuners.map(open) : []));
    }
    const held = checks.filter((check) => check.status === "holds");
    const problems = findings.filter((finding) => finding.status === "problem");
    const verdict = this.#verdict;
    if (problems.length > 0 && version >= this.#link.version && verdict && !verdict.failure) {
      this.#headline("warn", HEADLINES[verdict.outcome], "But see the diagnosis.", verdict.uncertified);
    }
    const opened = [...this.#diagnosis.querySelectorAll("details")]
      .filter((each) => each.open)
      .map((each) => each.className);
    const folded = (/** @type {string} */ name, /** @type {string} */ summary, /** @type {Node[]} */ items) =>
      items.length > 0 &&
      html("details", { class: name, open: opened.includes(name) }, html("summary", {}, summary), ...items);
    fill(
      this.#diagnosis,
      checks.length + findings.length > 0 && html("h2", {}, "Diagnosis"),
      ...problems.map(findingRow),
      problems.length > 0 && next && html("p", { class: "next" }, next),
      ...findings.filter((finding) => finding.status !== "problem").map(findingRow),
      ...heldBack.map((note) => html("p", { class: "held-back" }, note)),
      folded(
        "theorem",
        guaranteed ? "The theorem applies" : `No guarantee: ${held.length} of ${checks.length} hold`,
        [...joined(checks.filter((check) => check.status !== "holds")), ...held].map(checkRow),
      ),
      folded(
        "notes",
        "Notes",
        notes.map((note) => html("p", {}, note)),
      ),
    );
    this.#cause.dataset.version = this.#diagnosis.dataset.version = String(version);
    this.#dim();
  }

  /** @param {Margins} margins */
  #showMargins({ version, found, note, onRequest }) {
    const time = (/** @type {Figure} */ seconds) =>
      Number.isFinite(Number(seconds)) ? duration(seconds) : "any";
    const find = () => {
      delete this.#margins.dataset.version;
      fill(this.#margins, html("h2", {}, "Margins"));
      this.#link.tell("margins");
    };
    fill(
      this.#margins,
      html(
        "h2",
        { title: "Evidence from this command and duration, not a proof" },
        "Margins",
        found && html("small", {}, `at ${found.on}`),
      ),
      found &&
        html(
          "div",
          { class: "figures" },
          figure("delay", time(found.delay)),
          figure("lag", time(found.lag)),
          figure("gain", `${shown(found.low, 2)}–${shown(found.high, 2)}`),
        ),
      note && html("p", {}, note),
      onRequest && button(find, {}, "Find the margins"),
    );
    this.#margins.dataset.version = String(version);
    this.#dim();
  }
}

/** @param {Verdict["deviations"][0]} each */
function deviation({ signal, now, pinned }) {
  return [
    html("h2", {}, "Deviation", html("small", {}, `of ${signal}`)),
    html(
      "div",
      { class: "figures" },
      figure("RMS", shown(now.rms), pinned?.rms),
      figure("peak", shown(now.peak), pinned?.peak),
    ),
  ];
}

/**
 * @param {string} name
 * @param {string} text
 * @param {Figure} [pinned]
 */
function figure(name, text, pinned) {
  const before = pinned !== undefined && html("small", { class: "was" }, `pinned ${shown(pinned)}`);
  return html("div", { "data-figure": name }, html("small", {}, name), html("b", {}, text), before);
}

/**
 * Checks that have one reason, as one.
 * @param {Check[]} checks
 */
function joined(checks) {
  /** @type {Map<string, Check>} */
  const byReason = new Map();
  for (const check of checks) {
    const earlier = byReason.get(check.detail);
    byReason.set(check.detail, earlier ? { ...earlier, name: `${earlier.name}, ${check.name}` } : check);
  }
  return [...byReason.values()];
}

/** @param {Finding} finding */
function findingRow({ status, detail }) {
  const mark = html("span", { role: "img", "aria-label": status }, icon(FINDING_MARKS[status]));
  return html("div", { class: "check finding", "data-status": status }, mark, html("div", {}, detail));
}

/** @param {Check} check */
function checkRow({ name, status, detail }) {
  const mark = html("span", { role: "img", "aria-label": status }, icon(status));
  return html("div", { class: "check" }, mark, html("div", {}, name, html("small", {}, detail)));
}
