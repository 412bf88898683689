// Small tools for the page. Text only ever becomes text nodes.

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function find(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return element;
}

/** @param {string} id */
export const byId = (id) => find(id, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string)[]} children
 */
export function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/**
 * Leaves the same text alone, so that a selection survives and a screen reader does not repeat it.
 * @param {Node} node
 * @param {string} text
 */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Changes only what differs, so that a list that is open stays usable.
 * @param {HTMLSelectElement | HTMLDataListElement} list
 * @param {[value: string, label: string][]} choices
 */
export function setOptions(list, choices) {
  const values = (/** @type {string[]} */ all) => JSON.stringify(all);
  if (values([...list.options].map((o) => o.value)) !== values(choices.map(([value]) => value))) {
    const chosen = list instanceof HTMLSelectElement ? list.value : null;
    list.replaceChildren(...choices.map(([value]) => new Option("", value, false, value === chosen)));
  }
  choices.forEach(([, label], place) => setText(list.options[place], label));
}

/**
 * @param {HTMLElement} notice hidden while it is empty
 * @param {string} text
 * @param {"" | "good" | "warn" | "bad"} tone
 */
export function tell(notice, text = "", tone = "") {
  notice.className = `notice ${tone}`;
  setText(notice, text);
}

/** @param {unknown} error */
export const causeOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * Runs `work` unless the button is at it already. Unlike a disabled button, it keeps the focus.
 * @param {HTMLElement} button
 * @param {HTMLElement} notice gets a failure
 * @param {string} what as in "Could not ..."
 * @param {() => Promise<void>} work
 */
export async function act(button, notice, what, work) {
  if (button.getAttribute("aria-disabled")) return;
  button.setAttribute("aria-disabled", "true");
  tell(notice);
  try {
    await work();
  } catch (error) {
    tell(notice, `Could not ${what}: ${causeOf(error)}`, "bad");
  } finally {
    button.removeAttribute("aria-disabled");
  }
}

/**
 * @param {{title: string, text: string, verb: string, look: string}} question
 * @returns {Promise<boolean>}
 */
export function ask({ title, text, verb, look }) {
  const dialog = find("question", HTMLDialogElement);
  setText(byId("question-title"), title);
  setText(byId("question-text"), text);
  Object.assign(byId("question-yes"), { textContent: verb, className: look });
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

/** @param {number} milliseconds */
export const sleep = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));
