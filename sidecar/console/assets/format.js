// Figures and names as people read them. What is unknown is a dash.

const UNKNOWN = "–";
const whole = new Intl.NumberFormat("en");
const brief = new Intl.NumberFormat("en", { notation: "compact" });

/** @param {number | null} value */
export const count = (value) => (value === null ? UNKNOWN : whole.format(value));

/** @param {number | null} perSecond */
export const rate = (perSecond) => (perSecond === null ? UNKNOWN : `${brief.format(perSecond)}/s`);

/** @param {number | null} milliseconds */
export function duration(milliseconds) {
  if (milliseconds === null) return UNKNOWN;
  if (milliseconds >= 999.5) return `${brief.format(milliseconds / 1000)} s`;
  return `${brief.format(milliseconds)} ms`;
}

/**
 * @param {number} value
 * @param {string} noun
 */
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/**
 * In the browser's time zone, as 2025-03-01 14:05:09.
 * @param {string} time
 */
export function localTime(time) {
  const date = new Date(time);
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 19).replace("T", " ");
}

/** @param {import("./api.js").Subscription} subscription */
export const title = ({ topic, name, pubsub }) => `${topic}${name && ` (${name})`} on ${pubsub}`;
