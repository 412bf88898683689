apiVersion: dapr.io/v1alpha1
kind: Component
metadata:
  name: outbox
spec:
  type: outbox.sqlite
  version: v1
  metadata:
    - name: connectionString
      value: users.db
    - name: pubsub
      value: pubsub
