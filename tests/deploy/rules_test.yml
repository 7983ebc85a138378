# Each check lists every alert that fires at that time, so one with no samples expects silence.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m
tests:
  - name: All is well, whatever the grid and the devices do
    interval: 1m
    input_series:
      - &up {series: 'up{instance="a", job="tripwatch"}', values: 1x60}
      - {series: 'tripwatch_connection_up{instance="a", connection="alertmanager"}', values: 1x60}
      - {series: 'tripwatch_alarm_active{instance="a", code="protection_trip", asset="CB-1"}', values: 1x60}
      - {series: 'tripwatch_dropped_total{instance="a", reason="malformed"}', values: 0+9x60}
      - {series: 'tripwatch_dropped_total{instance="a", reason="queue_full"}', values: 7x60}
      - {series: 'tripwatch_queue_depth{instance="a", queue="influx"}', values: 50x60}
      - {series: 'tripwatch_lag_seconds{instance="a"}', values: 0.1x20 30 0.1x40}
    promql_expr_test:
      - expr: &firing count by (alertname, instance, reason) (ALERTS{alertstate="firing", severity!="none"})
        eval_time: 22m
      - expr: count by (alertname) (ALERTS)
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="DeadMansSwitch"}', value: 1}

  - name: One failed scrape is forgiven, and then it is down, and then gone
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="tripwatch"}', values: 1 0 1 1 0 0 0 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="TripwatchDown", instance="a"}', value: 1}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="TripwatchAbsent"}', value: 1}

  - name: One restart is an upgrade, and three are a loop
    interval: 1m
    input_series:
      - *up
      - {series: 'process_start_time_seconds{instance="a", job="tripwatch"}', values: 1 1 2 2 2 3 4 4}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="TripwatchRestarting", instance="a"}', value: 1}

  - name: It lags
    interval: 1m
    input_series:
      - *up
      - {series: 'tripwatch_lag_seconds{instance="a"}', values: 0.1x4 3x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - {labels: '{alertname="TripwatchLagging", instance="a"}', value: 1}

  - name: Shedding pages only where its own alarm does not, also once that has cleared
    interval: 1m
    input_series:
      - *up
      - {series: 'tripwatch_connection_up{instance="a", connection="alertmanager"}', values: 1x30}
      - {series: 'tripwatch_dropped_total{instance="a", reason="overrun"}', values: 0 0 1 2 3x26}
      - {series: 'tripwatch_alarm_active{instance="a", code="phasors_shed", asset="phasors"}', values: _ _ 1 1 1 stale}
      - {series: 'tripwatch_dropped_total{instance="b", reason="queue_full"}', values: 0 0 1 2 3x26}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="TripwatchShedding", instance="b"}', value: 1}
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="TripwatchShedding", instance="b"}', value: 1}
      - expr: *firing
        eval_time: 15m

  - name: A lost broker pages from here once alarms stop getting through
    interval: 1m
    input_series:
      - *up
      - {series: 'tripwatch_connection_up{instance="a", connection="events"}', values: 0x20}
      - {series: 'tripwatch_connection_up{instance="a", connection="output"}', values: 0x20}
      - {series: 'tripwatch_alarm_active{instance="a", code="broker_lost", asset="broker"}', values: 1x20}
      - {series: 'tripwatch_connection_up{instance="a", connection="alertmanager"}', values: 1x9 0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="TripwatchBrokerLost", instance="a"}', value: 1}
          - {labels: '{alertname="TripwatchAlarmsUndelivered", instance="a"}', value: 1}

  - name: The store fails at a, is nearly full at b, and c says so itself
    interval: 1m
    input_series:
      - *up
      - {series: 'tripwatch_connection_up{instance="a", connection="store"}', values: 0x5}
      - {series: 'tripwatch_connection_up{instance="b", connection="store"}', values: 1x5}
      - {series: 'tripwatch_alarm_active{instance="b", code="store_failure", asset="store"}', values: 1x5}
      - {series: 'tripwatch_connection_up{instance="c", connection="store"}', values: 0x5}
      - {series: 'tripwatch_alarm_active{instance="c", code="store_failure", asset="store"}', values: 1x5}
      - {series: 'tripwatch_connection_up{instance="c", connection="alertmanager"}', values: 1x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="TripwatchStoreFailing", instance="a"}', value: 1}
          - {labels: '{alertname="TripwatchStoreFailing", instance="b"}', value: 1}

  - name: An alarm for one output does not cover another
    interval: 1m
    input_series:
      - *up
      - {series: 'tripwatch_connection_up{instance="a", connection="alertmanager"}', values: 1x9}
      - {series: 'tripwatch_connection_up{instance="a", connection="influx"}', values: 0x9}
      - {series: 'tripwatch_connection_up{instance="a", connection="webhook"}', values: 0x9}
      - {series: 'tripwatch_alarm_active{instance="a", code="output_failure", asset="webhook"}', values: 1x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="TripwatchOutputDown", instance="a"}', value: 1}

  - name: An outbox grows at a, and drains after an outage at b
    interval: 1m
    input_series:
      - *up
      - {series: 'tripwatch_connection_up{instance="a", connection="influx"}', values: 1x60}
      - {series: 'tripwatch_queue_depth{instance="a", queue="influx"}', values: 0+500x60}
      - {series: 'tripwatch_connection_up{instance="b", connection="influx"}', values: 0x3 1x56}
      - {series: 'tripwatch_queue_depth{instance="b", queue="influx"}', values: 0+9000x3 27000-500x54}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="TripwatchOutboxGrowing", instance="a"}', value: 1}

  - name: Output is lost
    interval: 1m
    input_series:
      - *up
      - {series: 'tripwatch_dropped_total{instance="a", reason="store_queue_full"}', values: 0 0 5x30}
      - {series: 'tripwatch_dropped_total{instance="a", reason="webhook_refused"}', values: 0 0 1x30}
      - {series: 'tripwatch_influx_points_total{instance="a", outcome="buffer_full"}', values: 0 0 9x30}
      - {series: 'tripwatch_influx_points_total{instance="a", outcome="written"}', values: 0+9x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="TripwatchOutputLost", instance="a", reason="store_queue_full"}', value: 1}
          - {labels: '{alertname="TripwatchOutputLost", instance="a", reason="webhook_refused"}', value: 1}
          - {labels: '{alertname="TripwatchOutputLost", instance="a", reason="influx_buffer_full"}', value: 1}
      - expr: *firing
        eval_time: 20m

  - name: The first failed analysis counts, and so does a later one
    interval: 1m
    input_series:
      - *up
      - {series: 'tripwatch_dropped_total{instance="a", reason="analysis_failed"}', values: _x5 1x30 2x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="TripwatchAnalysisFailed", instance="a", reason="analysis_failed"}', value: 1}
      - expr: *firing
        eval_time: 30m
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="TripwatchAnalysisFailed", instance="a", reason="analysis_failed"}', value: 1}

  - name: The alerting itself fails
    interval: 1m
    input_series:
      - *up
      - {series: 'alertmanager_notifications_failed_total{instance="a", integration="email"}', values: 0 0 0 1 2}
      - {series: 'prometheus_rule_evaluation_failures_total{instance="a"}', values: 0 0 0 1 2}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="AlertmanagerCannotNotify", instance="a"}', value: 1}
          - {labels: '{alertname="PrometheusRulesFailing", instance="a"}', value: 1}
