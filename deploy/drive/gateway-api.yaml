# Sets the weights of the route in deploy/gateway-api/route.yaml. See docs/gateway-api.md.
experiment:
  experiment_id: checkout-v42
  planned_stages: 12
  stage_population: 60000 # requests in one stage
  metrics:
    - name: errors
      kind: binary
      direction: lower
      baseline_mean: 0.2%
      budget: 300 # extra errors in the whole rollout

stage: 10m
prometheus:
  url: http://prometheus.monitoring.svc:9090
arms: {control: checkout-stable, treatment: checkout-canary}
metrics:
  errors:
    # Use your gateway's own counters: requests that never reach a pod are in no pod's metrics.
    count: gateway_requests_total{backend="${arm}"}
    sum: gateway_requests_total{backend="${arm}",code=~"5.."}

apply:
  http_route:
    name: checkout
    namespace: shop
    control: checkout-stable
    treatment: checkout-canary
