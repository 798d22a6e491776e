apiVersion: apps/v1
kind: Deployment
metadata:
  name: rampart
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: rampart}
      containers:
        - name: rampartd
          env:
            - name: RAMPART_POSTGRES
              valueFrom:
                secretKeyRef: {name: rampart-postgres, key: url}
            - {name: RAMPART_DATA_DIR, value: ""}
            # Keeps serving until the Service has stopped sending new connections.
            - {name: RAMPART_DRAIN_DELAY, value: 5s}
