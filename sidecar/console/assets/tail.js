// The live tail. It goes on while another view is shown, so that one can publish and look.

import { Failure, call } from "./api.js";
import { byId, causeOf, find, make, setText, sleep, tell } from "./dom.js";
import * as format from "./format.js";
import { elements, members, textOf } from "./json.js";
import { messageView } from "./message.js";

const MOST_SHOWN = 200;

const pubsub = find("tail-pubsub", HTMLSelectElement);
const topic = find("tail-topic", HTMLInputElement);
const list = byId("tail-list");
const notice = byId("tail-notice");

/** @type {AbortController | null} */
let running = null;

/** @param {HTMLElement[]} lines oldest first */
function add(...lines) {
  list.prepend(...lines.reverse());
  while (list.childElementCount > MOST_SHOWN) list.lastElementChild?.remove();
  byId("tail-empty").hidden = list.childElementCount > 0;
}

function clear() {
  list.replaceChildren();
  add();
}

/** @param {string} text */
const gap = (text) => make("li", { class: "gap" }, text);

/** @param {Map<string, string>} page */
function addPage(page) {
  if (page.has("restarted")) add(gap("The tail was interrupted here, and may have missed messages."));
  const items = elements(page.get("items") ?? "[]");
  const shown = items.slice(1 - MOST_SHOWN);
  const skipped = Number(page.get("skipped")) + items.length - shown.length;
  if (skipped) add(gap(`Skipped ${format.plural(skipped, "message")}: too many or too large to show.`));
  add(...shown.map((item) => make("li", {}, messageView(members(item)))));
}

/** @param {AbortSignal} signal */
async function follow(signal) {
  const name = `${topic.value} on ${pubsub.value}`;
  const query = new URLSearchParams({ pubsub: pubsub.value, topic: topic.value });
  tell(notice, `Opening ${name}…`);
  while (!signal.aborted) {
    try {
      const page = members((await call("GET", `pillion/v1/tail?${query}`, { signal })).text);
      query.set("cursor", textOf(page.get("cursor")));
      query.delete("waitMs");
      tell(notice, `Listening to ${name}. The latest ${MOST_SHOWN} messages are kept.`, "good");
      addPage(page);
      // A browser slows the timers of a hidden tab, which would let the tail lapse.
      if (!document.hidden) await sleep(250);
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Failure) || (error.status >= 400 && error.status < 500)) {
        setRunning(false);
        return tell(notice, `Could not tail ${name}: ${causeOf(error)}`, "bad");
      }
      tell(notice, `Trying again to tail ${name}: ${error.message}`, "warn");
      query.set("waitMs", "0"); // so that the notice changes as soon as it works
      await sleep(2000);
    }
  }
}

/** @param {boolean} wanted */
function setRunning(wanted) {
  running?.abort();
  running = wanted ? new AbortController() : null;
  pubsub.disabled = topic.readOnly = wanted;
  setText(byId("tail-toggle"), wanted ? "Stop" : "Start");
  tell(notice);
  if (!running) return;
  clear();
  follow(running.signal);
}

byId("tail-form").addEventListener("submit", (event) => {
  event.preventDefault();
  setRunning(!running);
});
byId("tail-clear").addEventListener("click", clear);
