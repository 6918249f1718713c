# Workers and solvers for a Kafka that you already have. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - secret.yaml
  - solver.yaml
  - worker.yaml

# The name gets a hash of the file, so a change restarts the pods.
configMapGenerator:
  - name: kcenter
    files:
      - kcenter.toml

# Where you pushed the image of deploy/Dockerfile.
images:
  - name: kcenter
    newName: registry.example.org/kcenter
    newTag: 0.1.0
