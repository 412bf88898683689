// The publish form, which calls Dapr's own route as an app would.

import { call } from "./api.js";
import { act, byId, causeOf, find, tell } from "./dom.js";

const notice = byId("publish-notice");

/** @param {string} text */
function queryOf(text) {
  const query = new URLSearchParams();
  for (const line of text.split("\n").filter((one) => one.trim())) {
    const [, key, value] = line.trim().match(/^([^=]+)=(.*)$/) ?? [];
    if (!key) throw new Error(`the metadata line "${line}" is not key=value`);
    query.append(`metadata.${key.trim()}`, value.trim());
  }
  return query;
}

async function publish() {
  const pubsub = find("publish-pubsub", HTMLSelectElement).value;
  const topic = find("publish-topic", HTMLInputElement).value;
  const type = find("publish-type", HTMLSelectElement).value;
  const body = find("publish-payload", HTMLTextAreaElement).value;
  const query = queryOf(find("publish-metadata", HTMLTextAreaElement).value);
  // The sidecar would take a typing mistake for a string.
  try {
    if (type.endsWith("json")) JSON.parse(body);
  } catch (error) {
    throw new Error(`the payload is not JSON (${causeOf(error)})`);
  }
  const path = `v1.0/publish/${encodeURIComponent(pubsub)}/${encodeURIComponent(topic)}?${query}`;
  const id = (await call("POST", path, { body, type })).headers.get("pillion-message-id");
  tell(notice, `Published to ${topic}${id ? ` with the id ${id}` : ""}.`, "good");
}

byId("publish-form").addEventListener("submit", (event) => {
  event.preventDefault();
  act(byId("publish-send"), notice, "publish", publish);
});
