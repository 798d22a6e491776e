# One node, with its state in a volume. Run ./make-secrets.sh first.
services:
  rampart:
    extends: {file: rampart.yaml, service: rampart}
    build: ../..
    ports: ["127.0.0.1:7410:7410", "127.0.0.1:7411:7411"]
    volumes: ["data:/var/lib/rampart"]

volumes:
  data:

secrets:
  tokens: {file: ./secrets/tokens}
