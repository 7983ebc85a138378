global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [/etc/prometheus/rules.yml]

alerting:
  alertmanagers:
    - static_configs: [{targets: ["alertmanager:9093"]}]

scrape_configs:
  - job_name: tripwatch
    scheme: https
    tls_config: {ca_file: /run/secrets/ca_cert}
    authorization: {credentials_file: /run/secrets/prometheus_token}
    static_configs: [{targets: ["tripwatch:8443"]}]

  - job_name: alertmanager
    static_configs: [{targets: ["alertmanager:9093"]}]

  - job_name: prometheus
    static_configs: [{targets: ["prometheus:9090"]}]
