# Rampart's two analyses for Argo Rollouts 1.8 or later. See docs/argo-rollouts.md.
#
# A step that waits until the next weight is within budget.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: rampart-gate
  namespace: shop
spec:
  args:
    - {name: template, value: checkout}
    - {name: revision}
    - {name: from}
    - {name: to}
    - name: token
      valueFrom:
        secretKeyRef: {name: rampart, key: token}
  metrics:
    - name: rampart
      # "hold" meets neither condition, so it is inconclusive and is asked again.
      successCondition: result.decision == "advance"
      failureCondition: result.decision == "roll_back"
      consecutiveSuccessLimit: 1
      interval: 30s
      # A step must have a count. Keep inconclusiveLimit below it, so that a day of holds ends in
      # a pause and never counts as a success.
      count: 2880
      inconclusiveLimit: 2879
      # Errors are retried every 10 s: abort after five minutes without Rampart.
      consecutiveErrorLimit: 30
      provider:
        web:
          url: http://rampart.rampart.svc:7411/gates/argo
          method: POST
          headers:
            - {key: Authorization, value: "Bearer {{args.token}}"}
          jsonBody:
            template: "{{args.template}}"
            revision: "{{args.revision}}"
            current_weight: "{{args.from}}"
            proposed_weight: "{{args.to}}"
            stale_after: 15m
---
# A background run that aborts the rollout between gates, also while it is paused.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: rampart-watch
  namespace: shop
spec:
  args:
    - {name: template, value: checkout}
    - {name: revision}
    - name: token
      valueFrom:
        secretKeyRef: {name: rampart, key: token}
  metrics:
    - name: rampart
      failureCondition: result.decision != "hold"
      interval: 30s
      consecutiveErrorLimit: 30
      provider:
        web:
          url: http://rampart.rampart.svc:7411/gates/argo
          method: POST
          headers:
            - {key: Authorization, value: "Bearer {{args.token}}"}
          jsonBody:
            template: "{{args.template}}"
            revision: "{{args.revision}}"
            stale_after: 15m
