// Takes well-formed JSON apart as text. JSON.parse() would round numbers and reorder names, and so
// show a payload that nobody published.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[^\s"{}[\],:]+|\S/g;
const DEEPEST_INDENT = 20;

/** @param {string} token */
const opens = (token) => token === "{" || token === "[";
/** @param {string} token */
const closes = (token) => token === "}" || token === "]";

/**
 * The source of an array's elements, or of an object's names and values in turn.
 * @param {string} json
 */
export function elements(json) {
  const parts = [];
  let depth = 0;
  let start = 0;
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if (depth === 1 && (token === "," || token === ":" || closes(token))) {
      parts.push(json.slice(start, index).trim());
      start = index + 1;
    }
    if (opens(token) && ++depth === 1) start = index + 1;
    if (closes(token)) --depth;
  }
  return parts.filter(Boolean);
}

/**
 * The source of each value of an object, by its name.
 * @param {string} json
 */
export function members(json = "{}") {
  const parts = elements(json);
  /** @type {Map<string, string>} */
  const values = new Map();
  for (let i = 0; i < parts.length; i += 2) values.set(JSON.parse(parts[i]), parts[i + 1]);
  return values;
}

/**
 * A string's content, or any other value as it is written.
 * @param {string} json
 * @returns {string}
 */
export const textOf = (json = "") => (json.startsWith('"') ? JSON.parse(json) : json);

/**
 * Changes only white space. It stops once it has more than `most` characters.
 * @param {string} json
 * @param {number} most
 */
export function indent(json, most) {
  let text = "";
  let depth = 0;
  let last = "";
  for (const [token] of json.matchAll(TOKEN)) {
    if (closes(token)) --depth;
    if (last === "," || opens(last) !== closes(token)) {
      text += `\n${"  ".repeat(Math.min(depth, DEEPEST_INDENT))}`;
    }
    text += token === ":" ? ": " : token;
    if (text.length > most) break;
    if (opens(token)) ++depth;
    last = token;
  }
  return text;
}
