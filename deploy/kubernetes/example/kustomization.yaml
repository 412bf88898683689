# A warehouse with its sidecar, on Redis:  kubectl apply -k deploy/kubernetes/example
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: pillion-example
resources:
  - namespace.yaml
  - redis.yaml
  - warehouse.yaml
components:
  - ../sidecar
images:
  - {name: pillion, newName: registry.example.com/pillion, newTag: 0.1.0} # where you pushed it

# With no hash in their names, the sidecar's files are reloaded and the pods stay.
configMapGenerator:
  - name: pillion-resources
    files: [resources/pubsub.yaml, resources/subscriptions.yaml]
    options: {disableNameSuffixHash: true}
  - name: warehouse
    files: [warehouse.py]
# Make your own Secrets elsewhere, and keep them out of version control.
secretGenerator:
  - name: pillion-secrets
    literals: ['secrets.json={"redis": {"password": "example"}}']
    options: {disableNameSuffixHash: true}
  - name: redis
    literals: [password=example]
