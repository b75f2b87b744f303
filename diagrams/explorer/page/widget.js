// The page in Jupyter. A widget is one module, so this one asks the kernel for the others.

/**
 * @typedef {(message: any, buffers: DataView[]) => Promise<void>} Listener
 * @typedef {{send: (content: string) => void, on: (event: string, listener: Listener) => void,
 *   off: (event: string, listener: Listener) => void}} Model
 */

/**
 * A function that gives the address of a module, whose imports then lead to such addresses too.
 * @param {Record<string, string>} files
 */
function addresses(files) {
  /** @type {Record<string, string>} */
  const made = {};
  /** @type {(name: string) => string} */
  const address = (name) => {
    const linked = () =>
      files[name].replace(
        /^(import [^;]*? from )"\.\/(.+?)";/gm,
        (_, start, other) => `${start}"${address(other)}";`,
      );
    made[name] ??= URL.createObjectURL(new Blob([linked()], { type: "text/javascript" }));
    return made[name];
  };
  return address;
}

/** @param {{model: Model, el: HTMLElement}} view */
function render({ model, el }) {
  const host = el.appendChild(document.createElement("div"));
  host.dataset.lmSuppressShortcuts = "true"; // or typing would run the notebook's commands
  host.addEventListener("keydown", (event) => event.stopPropagation());
  host.textContent = "The explorer is waiting for the kernel.";
  /** @type {import("./link.js").Link | undefined} */
  let link;
  let started = false;

  /** @type {Listener} */
  const listener = async (message, [view] = []) => {
    if (message.type !== "files") {
      const data = view && new Uint8Array(view.buffer, view.byteOffset, view.byteLength).slice().buffer;
      link?.receive(message, data);
    } else if (!started) {
      started = true;
      const address = addresses(message.files);
      /** @type {[typeof import("./app.js"), typeof import("./link.js")]} */
      const [{ mount }, { Link }] = await Promise.all([
        import(address("app.js")),
        import(address("link.js")),
      ]);
      link = new Link((text) => model.send(text));
      host.textContent = "";
      mount(host, link, message.files["style.css"], true);
    }
  };
  model.on("msg:custom", listener);
  // A plot takes its colours from the style sheet, which it has only once it is in the document.
  const attached = new ResizeObserver(() => {
    if (!host.isConnected || !host.clientWidth) return;
    attached.disconnect();
    model.send("files");
  });
  attached.observe(host);
  return () => model.off("msg:custom", listener);
}

export default { render };
