// The test app on the JavaScript SDK. ../test_apps.py says what it does.

import { readFileSync } from "node:fs";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { Code, ConnectError } from "@connectrpc/connect";
import { CommunicationProtocolEnum, DaprServer } from "@dapr/dapr";

/**
 * @typedef {{id: string, answer: string}} Order
 * @typedef {{name: string, pubsub: string, topic: string, metadata: Record<string, string>,
 *            bulk: boolean, orders: Order[]}} Step
 */

const [mode, script] = process.argv.slice(2);
const { GRPC, HTTP } = CommunicationProtocolEnum;
const server = new DaprServer({ communicationProtocol: mode === "grpc" ? GRPC : HTTP });
const seen = new Set();

/** @param {object} line */
function report(line) {
  console.log(`report ${JSON.stringify(line)}`);
}

/** @param {string} handler */
function callback(handler) {
  return async (/** @type {Order} */ order) => {
    report({ handler, order });
    const answer = seen.has(order.id) ? "SUCCESS" : order.answer;
    seen.add(order.id);
    return answer;
  };
}

/** @param {Error} error */
function describe(error) {
  if (error instanceof ConnectError) {
    // The SDK has no types for the details. Both texts are a field of their message.
    const text = (/** @type {string} */ type, /** @type {number} */ number) => {
      const detail = error.details.find((d) => "type" in d && d.type === `google.rpc.${type}`);
      return detail ? field(/** @type {Uint8Array} */ (detail.value), number) : null;
    };
    const code = Code[error.code].replace(/\B[A-Z]/g, "_$&").toUpperCase();
    return { code, reason: text("ErrorInfo", 1), resource: text("ResourceInfo", 2) };
  }
  const { status, error_msg } = JSON.parse(error.message);
  const details = Object.assign({}, ...JSON.parse(error_msg).details);
  return { code: status, reason: details.reason, resource: details.resource_name ?? null };
}

/**
 * @param {Uint8Array} message
 * @param {number} number
 */
function field(message, number) {
  const reader = new BinaryReader(message);
  for (let [at, type] = reader.tag(); at !== number; [at, type] = reader.tag()) reader.skip(type);
  return reader.string();
}

/** @param {Step} step */
async function publish({ pubsub, topic, metadata, bulk, orders }) {
  const api = server.client.pubsub;
  if (bulk) {
    const { failedMessages } = await api.publishBulk(pubsub, topic, orders);
    return failedMessages.length > 0 ? describe(failedMessages[0].error) : { failed: 0 };
  }
  // Over gRPC the SDK throws the result that it returns over HTTP.
  const { error } = await api.publish(pubsub, topic, orders[0], { metadata }).catch((e) => e);
  return error ? describe(error) : { failed: 0 };
}

const rules = [{ match: "event.type == 'refund'", path: "/refunds" }];
await server.pubsub.subscribeWithOptions("pubsub", "orders", {
  route: { rules, default: "/orders" },
});
server.pubsub.subscribeToRoute("pubsub", "orders", "orders", callback("orders"));
server.pubsub.subscribeToRoute("pubsub", "orders", "refunds", callback("refunds"));
await server.pubsub.subscribeBulk("pubsub", "batches", callback("batches"), {
  maxMessagesCount: 10,
  maxAwaitDurationMs: 50,
});
await server.start();

for (const step of JSON.parse(readFileSync(script, "utf8"))) {
  report({ step: step.name, outcome: await publish(step) });
}
