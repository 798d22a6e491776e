apiVersion: apps/v1
kind: Deployment
metadata:
  name: rampart
spec:
  replicas: 1
  # A second server refuses a folder that is in use, so the old pod goes first.
  strategy: {type: Recreate}
  template:
    spec:
      containers:
        - name: rampartd
          volumeMounts:
            - {name: data, mountPath: /var/lib/rampart}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: rampart-data}
