global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # Scrape each worker, never a load balancer: a worker exports only the partitions that it holds.
  - job_name: shiftwatch
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
