// One message, as a line that opens to its payload, attributes and metadata.

import { make } from "./dom.js";
import * as format from "./format.js";
import { indent, members, textOf } from "./json.js";

const LONGEST_PAYLOAD = 100_000;
const LONGEST_VALUE = 2000;
const LONGEST_PREVIEW = 200;
const MOST_PAIRS = 100;

/**
 * @param {string} text
 * @param {number} most
 */
function cut(text, most) {
  // A copy, because a slice would keep all of a large answer in memory.
  return structuredClone(text.length > most ? `${text.slice(0, most)}…` : text);
}

/**
 * @param {string} base64
 * @returns {[label: string, text: string]}
 */
function decode(base64) {
  try {
    const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
    const text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    if (!/[\0-\x08\x0e-\x1f]/.test(text)) return ["Payload, decoded from base64", text];
  } catch {
    // It is not text.
  }
  return ["Payload, in base64", base64];
}

/**
 * Removes the payload from `event`, which leaves its attributes.
 * @param {Map<string, string>} event
 * @param {string} source of the event
 * @returns {[label: string, text: string]}
 */
function takePayload(event, source) {
  if (!event.has("specversion")) {
    event.clear();
    return ["Payload, with no CloudEvent around it", indent(source, LONGEST_PAYLOAD)];
  }
  const data = event.get("data") ?? "";
  const base64 = event.get("data_base64");
  event.delete("data");
  event.delete("data_base64");
  if (base64 !== undefined) return decode(textOf(base64));
  return ["Payload", data.startsWith('"') ? textOf(data) : indent(data, LONGEST_PAYLOAD)];
}

/**
 * @param {string} heading
 * @param {Iterable<[name: string, json: string]>} pairs
 */
function listOf(heading, pairs) {
  const rows = [...pairs]
    .filter(([, json]) => json !== '""')
    .map(([name, json]) => [
      make("dt", {}, cut(name, LONGEST_PREVIEW)),
      make("dd", {}, cut(textOf(json), LONGEST_VALUE)),
    ]);
  if (rows.length === 0) return [];
  const label = rows.length > MOST_PAIRS ? `${heading}: the first ${MOST_PAIRS}` : heading;
  return [make("h2", {}, label), make("dl", {}, ...rows.slice(0, MOST_PAIRS).flat())];
}

/** @param {Map<string, string>} item of the tail or dead-letters route, as members() gives it */
export function messageView(item) {
  const source = item.get("event") ?? "{}";
  const event = members(source);
  const [kind, whole] = takePayload(event, source);
  const payload = cut(whole, LONGEST_PAYLOAD);
  const label =
    whole.length > LONGEST_PAYLOAD
      ? `${kind}: the first ${format.count(LONGEST_PAYLOAD)} characters`
      : kind;
  const time = cut(textOf(item.get("time")), LONGEST_PREVIEW);
  const reason = cut(textOf(item.get("reason")), LONGEST_PREVIEW);
  const failure = [...item].filter(([name]) => ["sequence", "reason", "attempts"].includes(name));

  const summary = make(
    "summary",
    {},
    make("time", { datetime: time }, format.localTime(time)),
    ...(item.has("reason") ? [make("span", { class: "reason" }, reason)] : []),
    make("code", {}, cut(payload.slice(0, LONGEST_VALUE).replace(/\s+/g, " "), LONGEST_PREVIEW)),
  );
  const facts = [
    ...listOf("Failure", failure),
    ...listOf("Attributes", event),
    ...listOf("Metadata", members(item.get("metadata"))),
  ];
  const parts = [
    make("div", {}, make("h2", {}, label), make("pre", {}, payload)),
    make("div", {}, ...facts),
  ];
  return make("details", {}, summary, make("div", { class: "parts" }, ...parts));
}
