global:
  # Tripwatch ends its alerts itself. With the default of 5 minutes, its own outage would be announced as an all-clear.
  resolve_timeout: 12h

# The first route that matches takes the alert.
route:
  receiver: engineers
  group_by: [site, incident, alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: ['alertname="DeadMansSwitch"']
      receiver: dead-mans-switch
      group_wait: 0s
      group_interval: 1m
      repeat_interval: 50s

    # The watcher's health: Prometheus's rules, and the alarms that Tripwatch raises on itself.
    - matchers:
        - alertname=~"(Tripwatch|Alertmanager|Prometheus).+|broker_lost|store_failure|output_failure|phasors_shed|site_refused|analysis_failed|shard_lost"
      receiver: administrators
      repeat_interval: 4h

    # One message for a trip and the verdicts that follow it.
    - matchers: ['incident=~".+"']
      group_by: [site, incident]
      group_wait: 10s
      group_interval: 1m
      routes:
        - matchers: ['severity="critical"']
          receiver: on-call
          repeat_interval: 4h

    - matchers: ['severity="critical"']
      receiver: on-call
      group_wait: 10s
      group_interval: 1m
      repeat_interval: 4h

# NOBODY IS TOLD until these have somewhere to send to.
receivers:
  - name: on-call
    #webhook_configs: [{url: "https://pager.example.org/tripwatch"}]
  - name: engineers
    #email_configs: [{to: protection@example.org, from: tripwatch@example.org, smarthost: "mail.example.org:587"}]
  - name: administrators
    #email_configs: [{to: it@example.org, from: tripwatch@example.org, smarthost: "mail.example.org:587"}]
  - name: dead-mans-switch
    #webhook_configs: [{url: "https://heartbeat.example.org/tripwatch", send_resolved: false}]
