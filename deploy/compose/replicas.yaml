# Three replicas on PostgreSQL, watched by Prometheus. Run ./make-secrets.sh first.
x-replica: &replica
  extends: {file: rampart.yaml, service: rampart}
  environment:
    RAMPART_DATA_DIR: ""
    RAMPART_POSTGRES: postgresql://rampart@postgres/rampart
  env_file: [secrets/postgres.env]
  depends_on:
    postgres: {condition: service_healthy}

services:
  rampart-1:
    <<: *replica
    build: ../..
    ports: ["127.0.0.1:7410:7410", "127.0.0.1:7411:7411"]
  rampart-2:
    <<: *replica
    ports: ["127.0.0.1:7420:7410", "127.0.0.1:7421:7411"]
  rampart-3:
    <<: *replica
    ports: ["127.0.0.1:7430:7410", "127.0.0.1:7431:7411"]

  postgres:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: rampart
    env_file: [secrets/postgres.env]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that first fills the database listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=rampart]
      interval: 2s
      retries: 30

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [read-token]
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

volumes:
  postgres:
  prometheus:

secrets:
  tokens: {file: ./secrets/tokens}
  read-token: {file: ./secrets/read.token}
