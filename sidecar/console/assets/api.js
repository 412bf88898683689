// Calls to the sidecar that served this page.

/**
 * @typedef {{succeeded: number, failed: number, calls: number, callMicroseconds: number}} Totals
 * @typedef {object} Subscription
 * @property {string} id
 * @property {string} pubsub
 * @property {string} topic
 * @property {string} name
 * @property {"starting" | "running" | "paused" | "failed"} state
 * @property {number | null} backlog
 * @property {number | null} inFlight
 * @property {number | null} deadLetters
 * @property {string} lastError
 * @property {Totals | null} totals
 * @typedef {object} Sidecar
 * @property {string} appId
 * @property {string} version
 * @property {boolean} testMode
 * @property {{name: string, type: string}[]} pubsubs
 * @typedef {{text: string, headers: Headers}} Answer
 */

const TOKEN = "pillion-token";

export class Failure extends Error {
  /**
   * @param {number} status 0 if there was no answer
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** @param {string | null} token */
export function setToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

/**
 * Throws a Failure unless the answer is a success.
 * @param {string} method
 * @param {string} path from the API's root, which a proxy may have moved
 * @param {{body?: string, type?: string, signal?: AbortSignal}} options
 * @returns {Promise<Answer>}
 */
export async function call(method, path, { body, type, signal } = {}) {
  const headers = new Headers(type ? { "Content-Type": type } : {});
  const token = sessionStorage.getItem(TOKEN);
  // A header takes bytes, each written as one character.
  if (token) headers.set("dapr-api-token", String.fromCharCode(...new TextEncoder().encode(token)));

  let response, text;
  try {
    response = await fetch(`../${path}`, { method, headers, body, signal });
    text = await response.text();
  } catch {
    throw new Failure(0, "the sidecar does not answer");
  }
  if (!response.ok) throw new Failure(response.status, explain(response, text));
  return { text, headers: response.headers };
}

/**
 * @param {Response} response
 * @param {string} text
 * @returns {string}
 */
function explain(response, text) {
  try {
    return JSON.parse(text).message ?? text;
  } catch {
    return `HTTP ${response.status}: ${text.trim().slice(0, 200) || response.statusText}`;
  }
}

/** @param {string} path */
async function read(path) {
  return JSON.parse((await call("GET", path, { signal: AbortSignal.timeout(15_000) })).text);
}

/** @returns {Promise<Sidecar>} */
export const describeSidecar = () => read("pillion/v1");

/** @returns {Promise<Subscription[]>} */
export const listSubscriptions = () => read("pillion/v1/subscriptions");

/** @param {string} id */
export const subscriptionPath = (id) => `pillion/v1/subscriptions/${encodeURIComponent(id)}`;
