apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rampart
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: rampart}
