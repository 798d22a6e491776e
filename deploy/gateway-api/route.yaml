apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: checkout
  namespace: shop
spec:
  parentRefs:
    - name: public
  rules:
    - backendRefs:
        - name: checkout-stable
          port: 80
          weight: 1000000
        - name: checkout-canary
          port: 80
          weight: 0 # a missing weight would mean 1
