apiVersion: dapr.io/v1alpha1
kind: Component
metadata:
  name: pubsub
spec:
  type: pubsub.example  # for the socket example.sock
  version: v1
  metadata:
    - name: path  # broker.py reads it in Init
      value: messages.db
