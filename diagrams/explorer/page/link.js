// The page's end of the conversation, over a socket or a widget.

/** @import {Done, Messages} from "./messages.js" */

const MAX_REQUEST = 64000;

export class Link {
  /** The newest version of the loop that the page has heard of. */
  version = 0;
  #send;
  #name = Math.random().toString(36).slice(2); // a widget's views hear each other's replies
  #count = 0;
  /** @type {Map<string, ((message: any, data: ArrayBuffer) => void)[]>} */
  #listeners = new Map();
  /** @type {Map<string, (reply: Done & {data: ArrayBuffer}) => void>} */
  #waiting = new Map();

  /** @param {(text: string) => void} send */
  constructor(send) {
    this.#send = send;
    this.on("done", (done, data) => {
      this.#waiting.get(done.id)?.({ ...done, data });
      this.#waiting.delete(done.id);
    });
  }

  /**
   * @template {keyof Messages} Type
   * @param {Type} type
   * @param {(message: Messages[Type], data: ArrayBuffer) => void} listener
   */
  on(type, listener) {
    this.#listeners.set(type, [...(this.#listeners.get(type) ?? []), listener]);
  }

  /** @param {{type: string, version?: number, [field: string]: unknown}} message */
  receive(message, data = new ArrayBuffer(0)) {
    this.version = Math.max(this.version, message.version ?? 0);
    for (const listener of this.#listeners.get(message.type) ?? []) listener(message, data);
  }

  /** A name that no other page uses. */
  unique() {
    return `${this.#name}-${++this.#count}`;
  }

  /**
   * Make a request. The caller shows its error, if any.
   * @param {string} action
   * @returns {Promise<Done & {data: ArrayBuffer}>}
   */
  ask(action, fields = {}) {
    const id = this.unique();
    const text = JSON.stringify({ id, do: action, ...fields });
    return new Promise((resolve) => {
      if (text.length > MAX_REQUEST / 2) {
        resolve({ id, version: this.version, error: "that is too long to send", data: new ArrayBuffer(0) });
        return;
      }
      this.#waiting.set(id, resolve);
      this.#send(text);
    });
  }

  /**
   * The same, for a request that has no place of its own for an error.
   * @param {string} action
   */
  async tell(action, fields = {}) {
    const reply = await this.ask(action, fields);
    if (reply.error) this.receive({ type: "refused", text: reply.error });
    return reply;
  }
}

/**
 * A function that does one task at a time, and of those that come meanwhile only the last.
 * @returns {(task: () => Promise<unknown>) => Promise<void>}
 */
export function newestOnly() {
  /** @type {(() => Promise<unknown>) | null} */
  let next = null;
  let busy = false;
  return async (task) => {
    next = task;
    if (busy) return;
    busy = true;
    while (next) {
      const now = next;
      next = null;
      await now();
    }
    busy = false;
  };
}
