// Publishes three orders and receives them over HTTP.
//
//   npm install @dapr/dapr@3.18.0
//   pillion --app-id orders --app-port 3000 &
//   APP_PORT=3000 node orders.mjs

import { DaprPubSubStatusEnum, DaprServer } from "@dapr/dapr";

/** @param {{id: number}} order */
async function onOrder(order) {
  console.log(`received order ${order.id}`);
  return DaprPubSubStatusEnum.SUCCESS; // RETRY asks for it again
}

const server = new DaprServer();
await server.pubsub.subscribe("pubsub", "orders", onOrder);
await server.start();

for (const id of [1, 2, 3]) {
  const { error } = await server.client.pubsub.publish("pubsub", "orders", { id });
  if (error) throw error;
}
