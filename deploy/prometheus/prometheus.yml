# For the containers of docker-compose.yml. A service that needs no token ignores the one sent.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: kcenter-solver
    authorization:
      credentials_file: /run/secrets/kcenter_token
    static_configs:
      - targets: ["solver:8080"]

  # The name has an address for each replica.
  - job_name: kcenter-worker
    authorization:
      credentials_file: /run/secrets/kcenter_token
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 8081
        refresh_interval: 10s
