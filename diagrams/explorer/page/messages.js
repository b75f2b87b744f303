// What the session sends, as types. A `version` counts the changes to the loop.

/**
 * @typedef {number | string} Figure A number, or "Infinity".
 *
 * @typedef {{version: number, title: string, undo: string, redo: string, warning: string}} State
 * @typedef {{heading: string, text: string}} Problem
 * @typedef {{version: number, task: "run" | "margins", fraction: number}} Progress
 * @typedef {{id: string, version: number, error?: string}} Done
 * @typedef {{svg: string, closed: string[], aliases: [string, string][]}} Picture
 *
 * @typedef {{label: string, element: number, role: "signal" | "reference" | "pinned"}} Curve
 * @typedef {{key: string, signal: string, title: string, points: number, range: [number, number],
 *   curves: Curve[]}} Plot
 * @typedef {{version: number, pinned: boolean, scopes: Plot[], window: [number, number], duration: number,
 *   dt: number, blowUp: number | null}} Plots
 *
 * @typedef {{rms: Figure, peak: Figure}} Deviation
 * @typedef {{outcome: "follows" | "strays" | "ran" | "fails" | "blew up", failure: string, steps: number,
 *   deviations: {signal: string, now: Deviation, pinned: Deviation | null}[],
 *   uncertified: string[], tuners: string[], whyBdsim: string}} Verdict
 * @typedef {{version: number, verdict?: Verdict, error?: string}} Outcome
 * @typedef {{name: string, status: "holds" | "fails" | "unknown", detail: string}} Check
 * @typedef {{status: "ok" | "problem" | "unknown", detail: string}} Finding
 * @typedef {{version: number, guaranteed: boolean, checks: Check[], notes: string[], heldBack: string[],
 *   cause: string, findings?: Finding[], next?: string}} Diagnosis
 * @typedef {{version: number, note?: string, onRequest?: boolean,
 *   found?: {delay: Figure, lag: Figure, low: Figure, high: Figure, on: string}}} Margins
 *
 * @typedef {{low: number, high: number, logarithmic: boolean, whole: boolean,
 *   certified: [number, number][] | null}} Slider
 * @typedef {{name: string, help: string, rows: Figure[][] | null, optional: boolean,
 *   slider: Slider | null}} Knob
 * @typedef {{text: string, path?: string, box?: [number, number, number, number]}} Equation
 * @typedef {{kind: "block", name: string, class: string, dt: number, choice: string, summary: string,
 *   equations: Equation[], certificate: {holds: boolean, text: string} | null, knobs: Knob[],
 *   facts: [string, string][]}} BlockPanel
 * @typedef {{kind: "subsystem", name: string, class: string, dt: number, members: [string, string][],
 *   open: boolean}} SubsystemPanel
 * @typedef {{kind: string, title: string, asked: string, unit: string, usual: number}} Insert
 * @typedef {{kind: "wire", name: string, class: string, targets: string[], inserts: Insert[]}} WirePanel
 * @typedef {BlockPanel | SubsystemPanel | WirePanel} Panel
 *
 * @typedef {{state: State, problem: Problem, progress: Progress, done: Done, diagram: Picture, plots: Plots,
 *   outcome: Outcome, diagnosis: Diagnosis, margins: Margins, panel: {version: number, panel: Panel},
 *   swaps: {name: string, choices: string[]}, refused: {text: string}}} Messages
 */
export {};
