# InfluxDB and Grafana, reachable from this machine only. Start with deploy/up.sh.
name: twoloop

services:
  influxdb:
    image: influxdb:2.9.1
    restart: unless-stopped
    ports:
      - "127.0.0.1:8086:8086"
    environment:
      # Read on the first start only. InfluxDB maps the bucket to an InfluxQL database of the
      # same name by itself. No retention is set: points carry simulated dates, often long past.
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: twoloop
      DOCKER_INFLUXDB_INIT_BUCKET: twoloop
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUXDB_PASSWORD:?start with deploy/up.sh}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUXDB_V2_TOKEN:?start with deploy/up.sh}
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb-data:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      # The first start's setup listens on another port, so this passes only once that is done.
      test: ["CMD", "influx", "ping", "--host", "http://127.0.0.1:8086"]
      interval: 5s
      timeout: 5s
      retries: 12
      start_period: 60s

  grafana:
    image: grafana/grafana:13.2.3
    restart: unless-stopped
    depends_on:
      influxdb:
        condition: service_healthy
    ports:
      - "127.0.0.1:3000:3000"
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?start with deploy/up.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      # Or each start replaces the bundled InfluxDB plugin, and a failed download leaves none.
      GF_PLUGINS_PREINSTALL_AUTO_UPDATE: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/prices.json
      INFLUXDB_V2_TOKEN: ${INFLUXDB_V2_TOKEN:?start with deploy/up.sh}
    volumes:
      - grafana-data:/var/lib/grafana
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../scenarios/present/grafana/dashboards:/etc/grafana/dashboards:ro
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:3000/api/health"]
      interval: 5s
      timeout: 5s
      retries: 12
      start_period: 120s

volumes:
  influxdb-data:
  influxdb-config:
  grafana-data:
