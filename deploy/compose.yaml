# A hub with InfluxDB and Grafana. It needs .env and hub/hub.toml beside it: see docs/deploy.md.
x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # which rotates

services:
  influxdb:
    <<: *service
    image: influxdb:1.8
    environment:
      INFLUXDB_DB: lightkeeper
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_USER: lightkeeper
      INFLUXDB_USER_PASSWORD: ${WRITER_PASSWORD:?set it in .env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${READER_PASSWORD:?set it in .env}
    ports: ["${INFLUXDB_ADDRESS:-127.0.0.1}:8086:8086"]
    volumes: ["influxdb:/var/lib/influxdb"]

  hub:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on: [influxdb]
    cap_drop: [ALL]
    environment:
      INFLUXDB_TOKEN: lightkeeper:${WRITER_PASSWORD}
    ports: ["127.0.0.1:8050:8050"]
    volumes: ["./hub:/etc/lightkeeper:ro", "hub:/var/lib/lightkeeper/hub"]

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_PASSWORD}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      READER_PASSWORD: ${READER_PASSWORD}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  influxdb:
  hub:
  grafana:
