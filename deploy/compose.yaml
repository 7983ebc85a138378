# Run `./prepare.py init HOST` first; docs/operations.md has the steps.
name: tripwatch

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

# Each service runs as its image's own user, who owns the folder that its volume covers.
# Configuration is mounted by the folder, since a mounted file does not follow an editor that replaces it.
services:
  tripwatch:
    <<: *confined
    build: {context: .., dockerfile: deploy/Dockerfile}
    user: "10001:10001"
    init: true
    read_only: true
    tmpfs: [/tmp]
    stop_grace_period: 15s
    # Only so that the broker stops last: Tripwatch waits for any server that is down.
    depends_on: [mosquitto]
    ports: ["8443:8443"]
    environment:
      TRIPWATCH_PUBLIC_URL: https://${PUBLIC_HOST:?run ./prepare.py init HOST}:8443
      TRIPWATCH_TLS_CERT: /run/secrets/tripwatch_cert
      TRIPWATCH_TLS_KEY: /run/secrets/tripwatch_key
      TRIPWATCH_BROKER: mqtts://mosquitto:8883
      TRIPWATCH_BROKER_CA: /run/secrets/ca_cert
      TRIPWATCH_BROKER_USERNAME: tripwatch
      TRIPWATCH_BROKER_PASSWORD_FILE: /run/secrets/mqtt_password
      TRIPWATCH_ALERTMANAGER_URL: http://alertmanager:9093
      TRIPWATCH_INFLUX_URL: http://influxdb:8086
      TRIPWATCH_INFLUX_TOKEN_FILE: /run/secrets/influx_token
      TRIPWATCH_INFLUX_ORG: tripwatch
      TRIPWATCH_INFLUX_BUCKET: tripwatch
    secrets: [ca_cert, tripwatch_cert, tripwatch_key, mqtt_password, influx_token]
    volumes:
      - ./site:/etc/tripwatch:ro
      - tripwatch:/var/lib/tripwatch

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    read_only: true
    # It saves its queues as it stops.
    stop_grace_period: 60s
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    ports:
      - "8883:8883"
      # For devices without TLS, on the address of a network that you trust with their passwords:
      # - "192.0.2.10:1883:1883"
    secrets: [mosquitto_cert, mosquitto_key, mosquitto_users]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  influxdb:
    <<: *confined
    image: influxdb:2.7.12
    user: "1000:1000"
    ports: ["127.0.0.1:8086:8086"]
    # The DOCKER_ variables count only while the volume is empty.
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD_FILE: /run/secrets/influx_password
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE: /run/secrets/influx_token
      DOCKER_INFLUXDB_INIT_ORG: tripwatch
      DOCKER_INFLUXDB_INIT_BUCKET: tripwatch
      DOCKER_INFLUXDB_INIT_RETENTION: 30d
      INFLUXD_REPORTING_DISABLED: "true"
    secrets: [influx_password, influx_token]
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2

  # Prometheus and Alertmanager ask for no login, so only this machine can reach them.
  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    user: "65534:65534"
    read_only: true
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --web.listen-address=0.0.0.0:9090
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --storage.tsdb.retention.size=20GB
    ports: ["127.0.0.1:9090:9090"]
    secrets: [ca_cert, prometheus_token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    <<: *confined
    image: prom/alertmanager:v0.28.1
    user: "65534:65534"
    read_only: true
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --web.listen-address=0.0.0.0:9093
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    user: "472:0"
    ports: ["3000:3000"]
    environment:
      GF_SERVER_PROTOCOL: https
      GF_SERVER_ROOT_URL: https://${PUBLIC_HOST:?run ./prepare.py init HOST}:3000
      GF_SERVER_CERT_FILE: /run/secrets/grafana_cert
      GF_SERVER_CERT_KEY: /run/secrets/grafana_key
      # The image turns each GF_NAME__FILE into GF_NAME.
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_SECURITY_SECRET_KEY__FILE: /run/secrets/grafana_secret
      GF_INFLUX_TOKEN__FILE: /run/secrets/influx_token
      GF_SECURITY_COOKIE_SECURE: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/grid.json
    secrets: [grafana_cert, grafana_key, grafana_password, grafana_secret, influx_token]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

# Compose mounts these with the host's owner and mode. So each file is readable by all, in a folder that only its
# owner can enter, and a container sees just the files that it is given.
secrets:
  ca_cert: {file: ./secrets/ca_cert}
  grafana_cert: {file: ./secrets/grafana_cert}
  grafana_key: {file: ./secrets/grafana_key}
  grafana_password: {file: ./secrets/grafana_password}
  grafana_secret: {file: ./secrets/grafana_secret}
  influx_password: {file: ./secrets/influx_password}
  influx_token: {file: ./secrets/influx_token}
  mosquitto_cert: {file: ./secrets/mosquitto_cert}
  mosquitto_key: {file: ./secrets/mosquitto_key}
  mosquitto_users: {file: ./secrets/mosquitto_users}
  mqtt_password: {file: ./secrets/mqtt_password}
  prometheus_token: {file: ./secrets/prometheus_token}
  tripwatch_cert: {file: ./secrets/tripwatch_cert}
  tripwatch_key: {file: ./secrets/tripwatch_key}

volumes:
  alertmanager:
  grafana:
  influxdb:
  influxdb-config:
  mosquitto:
  prometheus:
  tripwatch:
