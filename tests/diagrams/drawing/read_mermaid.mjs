// Parses a flowchart with Mermaid itself, and prints its labels, its frames' members and its number of edges as JSON.
import { readFileSync } from "node:fs";
import { JSDOM } from "jsdom";

globalThis.window = new JSDOM("").window;
globalThis.document = window.document;
const { default: mermaid } = await import("mermaid");
const text = readFileSync(process.argv[2], "utf8");
await mermaid.parse(text);
const { db } = await mermaid.mermaidAPI.getDiagramFromText(text);
// The parser holds an entity as a placeholder until the label is rendered.
const decoded = (label) => label.replace(/ﬂ°°(\d+)¶ß/g, (_, code) => String.fromCodePoint(code));
const labels = [...db.getVertices().values()].map((vertex) => decoded(vertex.text.replaceAll("<br>", "\n")));
const frames = db.getSubGraphs().map((frame) => frame.nodes);
console.log(JSON.stringify({ labels, frames, edges: db.getEdges().length }));
