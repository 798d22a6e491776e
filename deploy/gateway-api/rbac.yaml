# All that `rampart drive` needs from Kubernetes: to read and patch the one route.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: rampart-drive
  namespace: shop
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: rampart-drive
  namespace: shop
rules:
  - apiGroups: [gateway.networking.k8s.io]
    resources: [httproutes]
    resourceNames: [checkout]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: rampart-drive
  namespace: shop
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: rampart-drive
subjects:
  - kind: ServiceAccount
    name: rampart-drive
    namespace: shop
