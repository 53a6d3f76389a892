# Three NATS servers, a gateway and any number of executors. docs/operations.md says how to start it.

x-nats-environment: &nats-environment # NATS reads each value as configuration text, hence the inner quotes.
  NATS_LISTEN: '"0.0.0.0:4222"'
  NATS_CLUSTER_LISTEN: '"0.0.0.0:6222"'
  NATS_MONITOR: '"127.0.0.1:8222"'
  NATS_STORE: '"/data"'
  NATS_ROUTES: '["nats://route:${ROUTE_PASSWORD}@nats-1:6222", "nats://route:${ROUTE_PASSWORD}@nats-2:6222", "nats://route:${ROUTE_PASSWORD}@nats-3:6222"]'
  ROUTE_PASSWORD: '"${ROUTE_PASSWORD:?set it in .env}"'
  GATEWAY_PASSWORD: '"${GATEWAY_PASSWORD:?set it in .env}"'
  EXECUTOR_PASSWORD: '"${EXECUTOR_PASSWORD:?set it in .env}"'
  DEPLOYER_PASSWORD: '"${DEPLOYER_PASSWORD:?set it in .env}"'

x-nats: &nats
  image: nats:2.14-alpine
  command: [--config, /etc/nats/maki.conf]
  restart: unless-stopped
  healthcheck:
    test: [CMD, wget, -q, --spider, "http://127.0.0.1:8222/healthz?js-enabled-only=true"]
    interval: 5s

x-maki: &maki
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  depends_on:
    nats-1: { condition: service_healthy }
    nats-2: { condition: service_healthy }
    nats-3: { condition: service_healthy }
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9464/ready').then((answer) => process.exit(answer.ok ? 0 : 1))"]
    interval: 10s
    start_period: 60s

services:
  nats-1:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-1 }
    volumes: [./deploy/nats.conf:/etc/nats/maki.conf:ro, nats-1:/data]
    # For maki sync and the other commands, from this machine.
    ports: ["127.0.0.1:4222:4222"]
  nats-2:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-2 }
    volumes: [./deploy/nats.conf:/etc/nats/maki.conf:ro, nats-2:/data]
  nats-3:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-3 }
    volumes: [./deploy/nats.conf:/etc/nats/maki.conf:ro, nats-3:/data]

  gateway:
    <<: *maki
    command: [gateway]
    environment:
      MAKI_NATS: nats://gateway:${GATEWAY_PASSWORD}@nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
      MAKI_NODE: ${MAKI_NODE:-compose}
    ports: ["${HTTP_PORT:-8080}:8080"]
    volumes: [gateway:/data]

  executor:
    <<: *maki
    command: [executor, --executors, "1"]
    environment:
      MAKI_NATS: nats://executor:${EXECUTOR_PASSWORD}@nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
      MAKI_NODE: ${MAKI_NODE:-compose}
    volumes: [executors:/data]
    deploy:
      replicas: 2

volumes:
  nats-1:
  nats-2:
  nats-3:
  gateway:
  executors:
