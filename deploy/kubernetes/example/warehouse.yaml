apiVersion: apps/v1
kind: Deployment
metadata:
  name: warehouse
  labels:
    pillion/enabled: "true"
spec:
  replicas: 2
  selector:
    matchLabels: {app: warehouse}
  template:
    metadata:
      labels: {app: warehouse}
      annotations:
        dapr.io/app-id: warehouse
        dapr.io/app-port: "8080"
    spec:
      # For both in turn: the app's longest handler, then the sidecar's drain.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: warehouse
          image: python:3.12-slim
          command: [python3, /app/warehouse.py]
          resources:
            requests: {cpu: 10m, memory: 32Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: app, mountPath: /app, readOnly: true}
      volumes:
        - name: app
          configMap: {name: warehouse}
