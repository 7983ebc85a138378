# These rules watch the watcher. The grid's alarms go from Tripwatch straight to Alertmanager, so none is repeated here.
groups:
  - name: tripwatch
    rules:
      # Tripwatch raises alarms on itself too. A rule for the same trouble fires only if that alarm is not getting through.
      # The window outlasts those rules' own, so that none fires just after its alarm has cleared.
      - record: tripwatch:own_alarm_delivered
        expr: |
          max by (instance, code, asset) (
            max_over_time(tripwatch_alarm_active{code=~"broker_lost|store_failure|phasors_shed|output_failure"}[10m])
          ) == 1
          and on (instance) tripwatch_connection_up{connection="alertmanager"} == 1

      - alert: TripwatchDown
        expr: up{job="tripwatch"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Tripwatch at {{ $labels.instance }} cannot be scraped, and may be watching nothing."
          description: Read its log. Prometheus's targets page shows whether the token or the certificate is at fault.

      - alert: TripwatchAbsent
        expr: absent(up{job="tripwatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus has no Tripwatch to scrape.
          description: Restore the job named tripwatch in prometheus.yml.

      - alert: TripwatchRestarting
        expr: changes(process_start_time_seconds{job="tripwatch"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "Tripwatch at {{ $labels.instance }} has restarted {{ $value }} times in 30 minutes."
          description: Read its log, and look for a lack of memory.

      - alert: TripwatchLagging
        expr: avg_over_time(tripwatch_lag_seconds[1m]) > 2
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'Messages wait {{ $value | printf "%.1f" }} s in Tripwatch at {{ $labels.instance }}.'
          description: Verdicts come late, and phasors will be shed if it gets worse. Check its CPU and its disk.

      - alert: TripwatchShedding
        expr: |
          sum by (instance) (increase(tripwatch_dropped_total{reason=~"queue_full|overrun"}[5m])) > 0
          unless on (instance) tripwatch:own_alarm_delivered{code="phasors_shed"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Tripwatch at {{ $labels.instance }} drops phasors that come too fast."
          description: Nobody is judged across a gap. Send frames in arrays or as C37.118, or give it more CPU.

      - alert: TripwatchBrokerLost
        expr: |
          min by (instance) (tripwatch_connection_up{connection=~"phasors|events|output"}) == 0
          unless on (instance) tripwatch:own_alarm_delivered{code="broker_lost"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Tripwatch at {{ $labels.instance }} has lost its broker."
          description: Its /readyz gives the cause.

      - alert: TripwatchStoreFailing
        expr: |
          (
            min by (instance) (tripwatch_connection_up{connection="store"}) == 0
            or max by (instance) (tripwatch_alarm_active{code="store_failure"}) == 1
          )
          unless on (instance) tripwatch:own_alarm_delivered{code="store_failure"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The data folder of Tripwatch at {{ $labels.instance }} is nearly full, or cannot be written."
          description: Free some space. Do not stop the service first, for findings wait in its memory.

      - alert: TripwatchAlarmsUndelivered
        expr: tripwatch_connection_up{connection="alertmanager"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The alarms of Tripwatch at {{ $labels.instance }} do not reach Alertmanager."
          description: Watch its dashboard meanwhile. Its output_failure alarm gives the cause.

      - alert: TripwatchOutputDown
        expr: |
          label_replace(tripwatch_connection_up{connection=~"influx|webhook"}, "asset", "$1", "connection", "(.+)") == 0
          unless on (instance, asset) tripwatch:own_alarm_delivered{code="output_failure"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Nothing from Tripwatch at {{ $labels.instance }} reaches {{ $labels.connection }}."
          description: Check that server. What it is owed waits in the outbox.

      # A server that answers, but too slowly, raises no alarm until its outbox overflows.
      - alert: TripwatchOutboxGrowing
        expr: |
          min_over_time(tripwatch_queue_depth{queue=~"influx|alertmanager|webhook"}[5m])
          > 100 + max_over_time(tripwatch_queue_depth[5m] offset 10m)
          and on (instance, queue) label_replace(tripwatch_connection_up, "queue", "$1", "connection", "(.+)") == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.queue }} outbox of Tripwatch at {{ $labels.instance }} fills faster than it drains."
          description: That server is too slow. For InfluxDB, raise TRIPWATCH_INFLUX_INTERVAL_S.

      - alert: TripwatchOutputLost
        expr: |
          increase(tripwatch_dropped_total{reason=~".+_(queue_full|buffer_full|refused)"}[15m]) > 0
          or label_replace(
            increase(tripwatch_influx_points_total{outcome=~"buffer_full|refused"}[15m]), "reason", "influx_$1", "outcome", "(.+)"
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "Tripwatch at {{ $labels.instance }} has given up some of its output: {{ $labels.reason }}."
          description: A queue overflowed, or a server refused what it was sent. Read the log.

      # This counter appears only with its first count, which increase() would miss.
      - alert: TripwatchAnalysisFailed
        expr: |
          increase(tripwatch_dropped_total{reason="analysis_failed"}[15m]) > 0
          or (tripwatch_dropped_total{reason="analysis_failed"} > 0 unless tripwatch_dropped_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: "Tripwatch at {{ $labels.instance }} could not analyse an incident."
          description: That trip may have no verdict. Keep the log, and report it as a bug.

  - name: alerting
    rules:
      - alert: AlertmanagerCannotNotify
        expr: increase(alertmanager_notifications_failed_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Alertmanager cannot send by {{ $labels.integration }}."
          description: Somebody was not told of an alarm. Read Alertmanager's log.

      - alert: PrometheusRulesFailing
        expr: increase(prometheus_rule_evaluation_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Prometheus cannot evaluate some of its rules.
          description: Its rules page gives the cause.

      - alert: DeadMansSwitch
        expr: vector(1)
        labels: {severity: none}
        annotations:
          summary: Prometheus and Alertmanager work.
          description: This always fires. Send it to something on another machine that calls you when it stops.
