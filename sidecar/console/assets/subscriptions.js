// The table of subscriptions. Its rows change in place, so that the focus stays where it is.

import { call, subscriptionPath } from "./api.js";
import { act, byId, make, setText } from "./dom.js";
import * as format from "./format.js";
import { Plot } from "./plot.js";

/** @typedef {import("./api.js").Subscription} Subscription */

const TONES = { starting: "", running: "good", paused: "warn", failed: "bad" };
// Samples are a period apart. After a longer break, the plots show a gap.
export const PERIOD = 2000;

/**
 * @param {string} label shown in a narrow window, where the table has no head
 * @param {string} className
 * @param {Node} content
 */
const cell = (label, className, content) =>
  make("td", { class: className, "data-label": label }, content);

class Row {
  state = make("span");
  backlog = make("span");
  inFlight = make("span");
  deadLetters = make("a");
  rate = make("span");
  latency = make("span");
  ratePlot = new Plot("rate", "failures");
  latencyPlot = new Plot("latency");
  button = make("button");
  remark = make("td", { colspan: "8" });
  remarkLine = make("tr", { class: "remark" }, this.remark);
  /** @type {number | null} */
  handled = null;
  /** @type {{time: number, totals: Subscription["totals"]} | undefined} */
  sampled;

  /**
   * @param {Subscription} subscription
   * @param {() => Promise<void>} refresh
   */
  constructor(subscription, refresh) {
    this.subscription = subscription;
    const { topic, pubsub, name } = subscription;
    const line = make(
      "tr",
      {},
      make("th", { scope: "row" }, topic, make("small", {}, name ? `${pubsub} · ${name}` : pubsub)),
      cell("State", "condition", this.state),
      cell("Backlog", "number", this.backlog),
      cell("In flight", "number", this.inFlight),
      cell("Dead letters", "number", this.deadLetters),
      cell("Rate", "trend", make("div", {}, this.ratePlot.element, this.rate)),
      cell("Latency", "trend", make("div", {}, this.latencyPlot.element, this.latency)),
      make("td", { class: "action" }, this.button),
    );
    this.element = make("tbody", {}, line, this.remarkLine);
    this.button.addEventListener("click", () => {
      const verb = this.subscription.state === "paused" ? "resume" : "pause";
      const what = `${verb} ${format.title(subscription)}`;
      act(this.button, byId("subscriptions-notice"), what, async () => {
        await call("POST", `${subscriptionPath(subscription.id)}/${verb}`);
        await refresh();
      });
    });
  }

  /** @param {Subscription} subscription */
  update(subscription) {
    this.subscription = subscription;
    const { id, state, deadLetters, lastError } = subscription;
    this.state.className = `state ${TONES[state]}`;
    setText(this.state, state);
    setText(this.backlog, format.count(subscription.backlog));
    setText(this.inFlight, format.count(subscription.inFlight));
    setText(this.deadLetters, format.count(deadLetters));
    if (deadLetters) this.deadLetters.href = `#dead-letters/${id}`;
    else this.deadLetters.removeAttribute("href");

    const verb = state === "paused" ? "Resume" : "Pause";
    setText(this.button, verb);
    this.button.setAttribute("aria-label", `${verb} ${format.title(subscription)}`);
    this.remarkLine.hidden = !lastError;
    this.remark.className = state === "running" ? "" : TONES[state];
    setText(this.remark, state === "running" ? `Last failure: ${lastError}` : lastError);
    this.sample(performance.now());
  }

  /** @param {number} time */
  sample(time) {
    const before = this.sampled?.totals;
    const after = this.subscription.totals;
    const elapsed = time - (this.sampled?.time ?? -Infinity);
    if (elapsed < PERIOD / 2) return;
    this.sampled = { time, totals: after };

    // The totals start again with the subscription or the sidecar.
    const known = before && after && after.calls >= before.calls && elapsed < 10 * PERIOD;
    const gain = (/** @type {keyof import("./api.js").Totals} */ name) =>
      known ? after[name] - before[name] : 0;
    const latency = gain("calls") ? gain("callMicroseconds") / gain("calls") / 1000 : null;
    this.handled = known ? (gain("succeeded") * 1000) / elapsed : null;
    this.ratePlot.add(this.handled, (gain("failed") * 1000) / elapsed || null);
    this.latencyPlot.add(latency);
    setText(this.rate, format.rate(this.handled));
    setText(this.latency, format.duration(latency));
  }
}

/** @type {Map<string, Row>} */
const rows = new Map();

/**
 * The sum of those that are known, if any is.
 * @param {(number | null)[]} values
 */
const sum = (values) => values.reduce((a, b) => (b === null ? a : (a ?? 0) + b), null);

/**
 * @param {Subscription[]} subscriptions
 * @param {() => Promise<void>} refresh
 */
export function update(subscriptions, refresh) {
  const ids = new Set(subscriptions.map(({ id }) => id));
  for (const [id, row] of rows) {
    if (ids.has(id)) continue;
    row.element.remove();
    rows.delete(id);
  }
  for (const subscription of subscriptions) {
    const row = rows.get(subscription.id) ?? new Row(subscription, refresh);
    if (!row.element.isConnected) byId("subscriptions-table").append(row.element);
    rows.set(subscription.id, row);
    row.update(subscription);
  }

  const running = subscriptions.filter(({ state }) => state === "running");
  setText(byId("total-running"), `${running.length} of ${subscriptions.length}`);
  setText(byId("total-rate"), format.rate(sum([...rows.values()].map((row) => row.handled))));
  setText(byId("total-backlog"), format.count(sum(subscriptions.map((s) => s.backlog))));
  setText(byId("total-dead"), format.count(sum(subscriptions.map((s) => s.deadLetters))));
  byId("subscriptions-empty").hidden = rows.size > 0;
  byId("subscriptions-all").hidden = rows.size === 0;
}
