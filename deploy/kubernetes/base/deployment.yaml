apiVersion: apps/v1
kind: Deployment
metadata:
  name: rampart
spec:
  template:
    spec:
      automountServiceAccountToken: false
      # They would fill the environment with RAMPART_* variables of their own.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: rampartd
          image: rampart
          env:
            - {name: RAMPART_TOKENS, value: /etc/rampart/tokens}
            - {name: RAMPART_LOG_FORMAT, value: json}
          ports:
            - {name: grpc, containerPort: 7410}
            - {name: http, containerPort: 7411}
          # Replaying a large journal may take minutes.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # The whole folder and no subPath, so that rotated tokens arrive.
            - {name: tokens, mountPath: /etc/rampart, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        # The pod does not start until this secret exists; docs/deployment.md makes it.
        - name: tokens
          secret: {secretName: rampart-tokens, defaultMode: 0440}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
