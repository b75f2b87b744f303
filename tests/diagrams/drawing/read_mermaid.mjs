// Parses flowcharts with Mermaid itself. For each, a line of JSON has its labels, frames' members and number of edges.
import { readFileSync } from "node:fs";
import { JSDOM } from "jsdom";

globalThis.window = new JSDOM("").window;
globalThis.document = window.document;
const { default: mermaid } = await import("mermaid");
// The parser holds an entity as a placeholder until the label is rendered.
const decoded = (label) => label.replace(/ﬂ°°(\d+)¶ß/g, (_, code) => String.fromCodePoint(code));
for (const file of process.argv.slice(2)) {
  const text = readFileSync(file, "utf8");
  await mermaid.parse(text);
  const { db } = await mermaid.mermaidAPI.getDiagramFromText(text);
  const labels = [...db.getVertices().values()].map((vertex) => decoded(vertex.text.replaceAll("<br>", "\n")));
  const frames = db.getSubGraphs().map((frame) => frame.nodes);
  console.log(JSON.stringify({ labels, frames, edges: db.getEdges().length }));
}
