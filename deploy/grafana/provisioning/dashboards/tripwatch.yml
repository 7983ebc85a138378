apiVersion: 1
providers:
  - name: Tripwatch
    folder: Tripwatch
    type: file
    options: {path: /etc/grafana/dashboards}
