# Kafka, a worker and a solver, reachable only from this machine: `docker compose up --build`.
# Add workers with `--scale worker=3`. The streams are in deploy/kcenter.toml.
name: kcenter

x-kcenter: &kcenter
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    # The ports are published only to this machine's loopback. Drop this line if that changes.
    KCENTER_HTTP__ALLOW_ANONYMOUS: "true"
    KCENTER_HTTP__ALLOWED_HOSTS: solver,worker
    # Passed on from your shell, if they are set there.
    KCENTER_HTTP__TOKEN:
    KCENTER_HTTP__WRITE_TOKEN:
  volumes:
    - ./deploy/kcenter.toml:/etc/kcenter/kcenter.toml:ro
  depends_on:
    kafka:
      condition: service_healthy

x-ready: &ready
  interval: 10s
  timeout: 5s
  start_period: 3m

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      start_period: 1m

  worker:
    <<: *kcenter
    command: [worker]
    healthcheck:
      <<: *ready
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8081/readyz').raise_for_status()"]

  solver:
    <<: *kcenter
    command: [solver]
    ports:
      - 127.0.0.1:8080:8080
    healthcheck:
      <<: *ready
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8080/readyz').raise_for_status()"]

volumes:
  kafka:
