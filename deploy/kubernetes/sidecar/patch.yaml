apiVersion: apps/v1
kind: Deployment # Kustomize takes the kind and the name from the target
metadata:
  name: any
spec:
  template:
    spec:
      initContainers:
        - name: pillion
          image: pillion
          # A native sidecar: it starts before the app, and is stopped only once the app has ended.
          restartPolicy: Always
          args:
            - /daprd
            - --resources-path=/etc/pillion
            - --dapr-public-port=3501
            # A missing annotation gives an empty value, which means the flag's default.
            - --app-id=$(PILLION_APP_ID)
            - --app-port=$(PILLION_APP_PORT)
            - --app-protocol=$(PILLION_APP_PROTOCOL)
            - --app-max-concurrency=$(PILLION_APP_MAX_CONCURRENCY)
            - --max-body-size=$(PILLION_MAX_BODY_SIZE)
            - --log-level=$(PILLION_LOG_LEVEL)
            - --config=$(PILLION_CONFIG)
          env:
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: PILLION_APP_ID
              valueFrom: {fieldRef: {fieldPath: "metadata.annotations['dapr.io/app-id']"}}
            - name: PILLION_APP_PORT
              valueFrom: {fieldRef: {fieldPath: "metadata.annotations['dapr.io/app-port']"}}
            - name: PILLION_APP_PROTOCOL
              valueFrom: {fieldRef: {fieldPath: "metadata.annotations['dapr.io/app-protocol']"}}
            - name: PILLION_APP_MAX_CONCURRENCY
              valueFrom: {fieldRef: {fieldPath: "metadata.annotations['dapr.io/app-max-concurrency']"}}
            - name: PILLION_MAX_BODY_SIZE
              valueFrom: {fieldRef: {fieldPath: "metadata.annotations['dapr.io/max-body-size']"}}
            - name: PILLION_LOG_LEVEL
              valueFrom: {fieldRef: {fieldPath: "metadata.annotations['dapr.io/log-level']"}}
            - name: PILLION_CONFIG
              valueFrom: {fieldRef: {fieldPath: "metadata.annotations['pillion/config']"}}
          ports:
            - {name: pillion-health, containerPort: 3501}
            - {name: pillion-metrics, containerPort: 9090}
          # The app is started when this passes, so it must be the route that does not wait for
          # the app. It waits for the brokers.
          startupProbe:
            httpGet: {path: /v1.0/healthz/outbound, port: 3501}
            periodSeconds: 1
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /v1.0/healthz, port: 3501}
            periodSeconds: 2
          # Not a health route: a restart mends neither a broker nor the app.
          livenessProbe:
            tcpSocket: {port: 3501}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            # Never with subPath, which the kubelet does not update.
            - {name: pillion-resources, mountPath: /etc/pillion, readOnly: true}
            - {name: pillion-data, mountPath: /var/lib/pillion}
      volumes:
        # In one volume, a changed Secret is noticed as soon as a changed resource is.
        - name: pillion-resources
          projected:
            sources:
              - configMap: {name: pillion-resources}
              - secret: {name: pillion-secrets, optional: true}
        # No messages: only the record by which `pillion list` finds the sidecar.
        - name: pillion-data
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
