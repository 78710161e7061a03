# An agent, a page of all hosts, a broker, Prometheus, Alertmanager and Grafana. See docs/deploy.md.
#
#   python deploy/make_secrets.py
#   docker compose -f deploy/compose.yaml up --build -d
#
# Every port is published on loopback only.
name: vrqoe

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  agent: &agent
    <<: *service
    build: { context: .., dockerfile: deploy/Dockerfile }
    read_only: true
    tmpfs: [/tmp]
    environment:
      VRQOE_HOST_ID: agent
      VRQOE_LISTEN_HOSTS: agent # the name by which Prometheus asks for it
      VRQOE_LISTEN_TOKEN_FILE: /run/secrets/vrqoe_token
      VRQOE_MQTT: mqtt://mosquitto:1883
      VRQOE_MQTT_USERNAME: agent
      VRQOE_MQTT_PASSWORD_FILE: /run/secrets/mqtt_password
    secrets: [vrqoe_token, mqtt_password]
    volumes: ["agent:/var/lib/vrqoe"]
    ports: ["127.0.0.1:10360:10360"]
    depends_on: [mosquitto]

  # One page, and one history, of every host that publishes to the broker.
  fleet:
    <<: *agent
    environment:
      VRQOE_HOST_ID: fleet
      VRQOE_LISTEN_TOKEN_FILE: /run/secrets/vrqoe_token
      VRQOE_MQTT: mqtt://mosquitto:1883
      VRQOE_MQTT_FLEET: "true"
      VRQOE_MQTT_USERNAME: fleet
      VRQOE_MQTT_PASSWORD_FILE: /run/secrets/mqtt_fleet_password
    secrets: [vrqoe_token, mqtt_fleet_password]
    volumes: ["fleet:/var/lib/vrqoe"]
    ports: ["127.0.0.1:10370:10360"]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: mosquitto
    # Set the passwords of the stack's own agents, and keep those of other hosts.
    entrypoint:
      - sh
      - -ec
      - |
        umask 077
        touch /mosquitto/data/passwords
        mosquitto_passwd -b /mosquitto/data/passwords agent "$$(cat /run/secrets/mqtt_password)"
        mosquitto_passwd -b /mosquitto/data/passwords fleet "$$(cat /run/secrets/mqtt_fleet_password)"
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    secrets: [mqtt_password, mqtt_fleet_password]
    volumes: ["./mosquitto:/mosquitto/config:ro", "mosquitto:/mosquitto/data"]
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      # For hosts behind NAT, add --web.enable-remote-write-receiver.
    secrets: [vrqoe_token]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    volumes: ["./alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    <<: *service
    image: grafana/grafana:13.2.3
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    secrets: [grafana_password]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

secrets:
  vrqoe_token: { file: secrets/vrqoe_token }
  mqtt_password: { file: secrets/mqtt_password }
  mqtt_fleet_password: { file: secrets/mqtt_fleet_password }
  grafana_password: { file: secrets/grafana_password }

volumes:
  agent:
  fleet:
  mosquitto:
  prometheus:
  alertmanager:
  grafana:
