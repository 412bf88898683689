apiVersion: v1
kind: Namespace
metadata:
  name: pillion-example
  labels:
    pod-security.kubernetes.io/enforce: restricted
