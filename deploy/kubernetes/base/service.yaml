apiVersion: v1
kind: Service
metadata:
  name: rampart
spec:
  ports:
    - {name: grpc, port: 7410, targetPort: grpc, appProtocol: grpc}
    - {name: http, port: 7411, targetPort: http, appProtocol: http}
