// Keeps the page in step with the sidecar, asks for the token, and shows the view in the URL.

import { Failure, describeSidecar, hasToken, listSubscriptions, setToken } from "./api.js";
import * as deadLetters from "./dead-letters.js";
import { byId, causeOf, find, setOptions, setText, sleep, tell } from "./dom.js";
import "./publish.js";
import * as subscriptions from "./subscriptions.js";
import "./tail.js";

const nav = byId("nav");
const signIn = byId("sign-in");
const token = find("token", HTMLInputElement);
let asked = 0; // refreshes so far; an answer that a later one has overtaken is dropped
let answered = 0;

/** Gives the view that it shows, which is none while there is no access. */
function route() {
  const [name, argument = ""] = location.hash.split("/");
  const links = [...nav.querySelectorAll("a")];
  const current = links.find((link) => link.hash === name) ?? links[0];
  const viewOf = (/** @type {HTMLAnchorElement} */ link) => byId(`view-${link.hash.slice(1)}`);
  for (const link of links) {
    link.ariaCurrent = link === current ? "page" : null;
    viewOf(link).hidden = nav.hidden || link !== current;
  }
  if (nav.hidden) return null;
  if (current.hash === "#dead-letters") deadLetters.show(argument);
  return viewOf(current);
}

/** @param {boolean} granted */
function setAccess(granted) {
  const changes = nav.hidden === granted;
  nav.hidden = !granted;
  signIn.hidden = granted;
  byId("sign-out").hidden = !granted || !hasToken();
  if (changes) route();
}

function askForToken() {
  tell(byId("sign-in-notice"), hasToken() ? "The sidecar refused that token." : "", "bad");
  setToken(null);
  setAccess(false);
  token.focus();
}

/** @param {string} text */
function setTrouble(text) {
  tell(byId("trouble"), text, "bad");
  document.body.classList.toggle("stale", text !== "");
}

/**
 * @param {import("./api.js").Sidecar} sidecar
 * @param {import("./api.js").Subscription[]} all
 */
function update(sidecar, all) {
  document.title = `${sidecar.appId} · pillion`;
  setText(byId("app"), sidecar.appId);
  setText(byId("version"), `${sidecar.testMode ? "test mode · " : ""}v${sidecar.version}`);
  for (const id of ["publish-pubsub", "tail-pubsub"]) {
    const names = sidecar.pubsubs.map(({ name }) => name);
    setOptions(find(id, HTMLSelectElement), names.map((name) => [name, name]));
  }
  const topics = [...new Set(all.map(({ topic }) => topic))];
  setOptions(find("topics", HTMLDataListElement), topics.map((topic) => [topic, ""]));
  subscriptions.update(all, refresh);
  deadLetters.update(all, refresh);
}

async function refresh() {
  const turn = ++asked;
  try {
    const [sidecar, all] = await Promise.all([describeSidecar(), listSubscriptions()]);
    if (turn < answered) return;
    update(sidecar, all);
    setTrouble("");
    setAccess(true);
  } catch (error) {
    if (turn < answered) return;
    const locked = error instanceof Failure && error.status === 401;
    setTrouble(locked ? "" : `Not up to date, and trying again: ${causeOf(error)}.`);
    if (locked) askForToken();
  }
  answered = turn;
}

signIn.addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(token.value.trim());
  token.value = "";
  refresh();
});

byId("sign-out").addEventListener("click", () => {
  setToken(null);
  location.reload();
});

addEventListener("hashchange", () => {
  const view = route();
  // A link within a view has just been hidden, and the focus with it.
  if (!nav.contains(document.activeElement)) view?.querySelector("h1")?.focus();
});

// Each refresh asks the brokers for their backlogs, so a hidden tab does none.
await refresh();
for (;;) {
  await sleep(subscriptions.PERIOD);
  if (!document.hidden && signIn.hidden) await refresh();
}
