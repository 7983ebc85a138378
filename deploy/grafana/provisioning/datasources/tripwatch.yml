apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData: {timeInterval: 15s}

  # For Explore: it holds every frame of a disturbance.
  - name: InfluxDB
    uid: influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    jsonData: {version: Flux, organization: tripwatch, defaultBucket: tripwatch}
    secureJsonData:
      token: $GF_INFLUX_TOKEN
