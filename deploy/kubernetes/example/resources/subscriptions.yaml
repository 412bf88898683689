apiVersion: dapr.io/v2alpha1
kind: Subscription
metadata:
  name: orders
spec:
  pubsubname: pubsub
  topic: orders
  routes:
    default: /order
  metadata:
    pillion.maxAttempts: "10"
scopes: [warehouse]
