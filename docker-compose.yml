# `docker compose up --build`, then open the page at http://127.0.0.1:8080 and Grafana at
# http://127.0.0.1:3000. Add workers with `--scale worker=3`. The streams are in
# deploy/kcenter.toml, and the rest is in docs/deployment.md.
name: kcenter

x-kcenter: &kcenter
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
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
    image: apache/kafka:4.1.1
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
      test:
        - CMD
        - python
        - -c
        - import httpx; httpx.get('http://127.0.0.1:8081/readyz', trust_env=False).raise_for_status()

  solver:
    <<: *kcenter
    command: [solver]
    ports:
      - 127.0.0.1:8080:8080
    healthcheck:
      <<: *ready
      test:
        - CMD
        - python
        - -c
        - import httpx; httpx.get('http://127.0.0.1:8080/readyz', trust_env=False).raise_for_status()

  # A job: it ends when every city is published, and a restart goes on where it stopped.
  feed:
    <<: *kcenter
    build:
      context: .
      dockerfile: deploy/Dockerfile
      target: demo
    command: [demo, --feed]
    restart: on-failure

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=15d
      - --web.listen-address=0.0.0.0:9090
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    configs:
      - source: token
        target: /run/secrets/kcenter_token
    healthcheck:
      <<: *ready
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    environment:
      # Anyone on this machine may look, and no one can log in with the default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/kcenter.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    depends_on:
      prometheus:
        condition: service_healthy
    healthcheck:
      <<: *ready
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

configs:
  # What Prometheus sends. A service that has no token ignores it.
  token:
    content: ${KCENTER_HTTP__TOKEN:-none}

volumes:
  kafka:
  prometheus:
  grafana:
