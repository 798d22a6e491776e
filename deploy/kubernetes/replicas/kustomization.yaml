# Three replicas on a PostgreSQL of yours, whose URL is in the secret rampart-postgres.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
patches:
  - path: deployment.yaml
