apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rampart-data
  labels: {app.kubernetes.io/name: rampart}
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
