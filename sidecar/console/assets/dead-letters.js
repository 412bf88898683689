// A subscription's dead letters, to read, redrive or purge.

import { call, subscriptionPath } from "./api.js";
import { act, ask, byId, causeOf, find, make, setOptions, setText, tell } from "./dom.js";
import * as format from "./format.js";
import { elements, members } from "./json.js";
import { messageView } from "./message.js";

const PAGE_SIZE = 25;

const picker = find("letters-subscription", HTMLSelectElement);
const list = byId("letters-list");
const notice = byId("letters-notice");
const more = byId("letters-more");
const redrive = find("letters-redrive", HTMLButtonElement);
const purge = find("letters-purge", HTMLButtonElement);

/** @type {import("./api.js").Subscription[]} */
let subscriptions = [];
let shownId = ""; // whose letters the list holds; the buttons act on these, whatever the picker says
let next = "null";
let loading = new AbortController();
let recount = async () => {};

const chosen = () => [...list.querySelectorAll("input")].filter((box) => box.checked);

function labelButtons() {
  const which = chosen().length ? `${chosen().length} selected` : "all";
  setText(redrive, `Redrive ${which}`);
  setText(purge, `Purge ${which}`);
  redrive.disabled = purge.disabled = list.childElementCount === 0;
}

/** @param {string} json */
function letterView(json) {
  const item = members(json);
  const value = item.get("sequence") ?? "";
  const box = make("input", { type: "checkbox", value, "aria-label": `Select number ${value}` });
  return make("li", {}, box, messageView(item));
}

/**
 * @param {string} id
 * @param {string} after a sequence number; with "0", the list starts again
 */
async function load(id, after = "0") {
  loading.abort();
  const { signal } = (loading = new AbortController());
  if (id !== shownId) list.replaceChildren();
  shownId = id;
  more.hidden = after === "0";
  byId("letters-empty").hidden = id !== "";
  labelButtons();
  if (!id) return;
  try {
    const path = `${subscriptionPath(id)}/dead-letters?after=${after}&limit=${PAGE_SIZE}`;
    const page = members((await call("GET", path, { signal })).text);
    const letters = elements(page.get("items") ?? "[]").map(letterView);
    if (after === "0") list.replaceChildren();
    list.append(...letters);
    if (after !== "0") letters[0]?.querySelector("input")?.focus();
    next = page.get("next") ?? "null";
    more.hidden = next === "null";
    byId("letters-empty").hidden = list.childElementCount > 0;
    labelButtons();
  } catch (error) {
    if (!signal.aborted) tell(notice, `Could not list the dead letters: ${causeOf(error)}`, "bad");
  }
}

/** @param {HTMLButtonElement} button */
async function move(button) {
  const purging = button === purge;
  const verb = purging ? "Purge" : "Redrive";
  const id = shownId;
  const sequences = chosen().map((box) => box.value);
  const subscription = subscriptions.find((one) => one.id === id);
  const name = subscription ? format.title(subscription) : id;
  const which = sequences.length ? format.plural(sequences.length, "dead letter") : "all dead letters";
  const question = {
    title: `${verb} ${which}?`,
    text: purging
      ? `This deletes them from ${name}. It cannot be undone.`
      : `They are delivered again, to ${name} alone.`,
    verb,
    look: button.className,
  };
  if ((purging || sequences.length === 0) && !(await ask(question))) return;

  await act(button, notice, verb.toLowerCase(), async () => {
    const path = `${subscriptionPath(id)}/dead-letters${purging ? "" : "/redrive"}`;
    const body = sequences.length ? `{"sequences": [${sequences}]}` : "{}";
    const answer = await call(purging ? "DELETE" : "POST", path, { body, type: "application/json" });
    const { purged, redriven } = JSON.parse(answer.text);
    const moved = format.plural(purged ?? redriven, "dead letter");
    tell(notice, `${purging ? "Purged" : "Redrove"} ${moved} of ${name}.`, "good");
    await Promise.all([load(picker.value), recount()]);
    if (button.disabled) picker.focus();
  });
}

/**
 * @param {import("./api.js").Subscription[]} latest
 * @param {() => Promise<void>} refresh
 */
export function update(latest, refresh) {
  subscriptions = latest;
  recount = refresh;
  const tally = (/** @type {number | null} */ count) =>
    count ? `: ${format.plural(count, "dead letter")}` : "";
  setOptions(picker, latest.map((one) => [one.id, format.title(one) + tally(one.deadLetters)]));
  byId("letters-tools").hidden = latest.length === 0;
  if (byId("view-dead-letters").hidden) return;
  // A list that someone may be reading stays as it is, but an empty one fills by itself.
  const waiting = latest.find(({ id }) => id === shownId)?.deadLetters;
  if (picker.value !== shownId || (waiting && !byId("letters-empty").hidden)) load(picker.value);
}

/** @param {string} id without one, the first subscription that has dead letters */
export function show(id) {
  const wanted =
    subscriptions.find((one) => one.id === id) ?? subscriptions.find((one) => one.deadLetters);
  if (wanted) picker.value = wanted.id;
  reload();
}

function reload() {
  tell(notice);
  if (picker.value) history.replaceState(null, "", `#dead-letters/${picker.value}`);
  load(picker.value);
}

picker.addEventListener("change", reload);
byId("letters-refresh").addEventListener("click", reload);
list.addEventListener("change", labelButtons);
more.addEventListener("click", () => load(shownId, next));
for (const button of [redrive, purge]) button.addEventListener("click", () => move(button));
