// The page of `hotloop explore`, over a socket.

import { mount } from "./app.js";
import { Link } from "./link.js";

const css = await (await fetch("style.css")).text();
const socket = new WebSocket(new URL("socket", location.href).href.replace("http", "ws"));
const link = new Link((text) => socket.readyState === WebSocket.OPEN && socket.send(text));

socket.binaryType = "arraybuffer";
socket.addEventListener("message", ({ data }) => {
  const length = new DataView(data).getUint32(0, true);
  link.receive(JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, length))), data.slice(4 + length));
});
socket.addEventListener("close", () => {
  link.receive({ type: "problem", heading: "The explorer has stopped.", text: "Run hotloop explore again." });
});
link.on("state", ({ title }) => {
  document.title = `${title} · hotloop`;
});

await new Promise((resolve) => socket.addEventListener("open", resolve));
document.body.style.margin = "0";
mount(document.body.appendChild(document.createElement("div")), link, css, false);
