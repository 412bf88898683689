apiVersion: dapr.io/v1alpha1
kind: Component
metadata:
  name: pubsub
spec:
  type: pubsub.redis
  version: v1
  metadata:
    - {name: redisHost, value: "redis:6379"}
    - name: redisPassword
      secretKeyRef: {name: redis, key: password}
auth:
  secretStore: secrets
---
apiVersion: dapr.io/v1alpha1
kind: Component
metadata:
  name: secrets
spec:
  type: secretstores.local.file
  version: v1
  metadata:
    - {name: secretsFile, value: /etc/pillion/secrets.json}
    - {name: multiValued, value: "true"}
