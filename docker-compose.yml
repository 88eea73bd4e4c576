# docker compose up                                   one controller on SQLite
# docker compose --profile nginx up nginx-users       the same, with nginx as the stations
# docker compose --profile replicas up replica-users  two controllers on Valkey, behind a proxy
#
# The default tokens are for this demo, and anyone can read them here. For anything else set both MME_TOKEN
# and MME_STATION_TOKEN: with MME_TOKEN alone the controller refuses to start. See docs/containers.md.

x-operator: &operator
  MME_TOKEN: ${MME_TOKEN:-demo-operator-token}

x-station: &station
  MME_STATION_TOKEN: ${MME_STATION_TOKEN:-demo-station-token}

x-reader: &reader
  MME_READ_TOKEN: ${MME_READ_TOKEN:-}

# Every station keeps connections open, and each of them is a file.
x-ulimits: &ulimits
  nofile: {soft: 65536, hard: 65536}

# All our services run one image. Only the first service of each set-up builds it.
x-build: &build
  context: .
  args:
    BASE: ${BASE:-python:3.11-slim-bookworm}

x-mme: &mme
  image: mme-cache
  pull_policy: never
  ulimits: *ulimits
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 40s

x-replica: &replica
  <<: *mme
  profiles: [replicas]
  command: mme serve --store valkey://valkey:6379 --topology /etc/mme/network.json --keep-stored
  environment:
    <<: [*operator, *station, *reader]
  volumes:
    - ./deploy/network.json:/etc/mme/network.json:ro
  depends_on:
    valkey: {condition: service_healthy}

services:
  controller:
    <<: *mme
    build: *build
    command: mme serve --store /data/mme.db --topology /etc/mme/network.json --keep-stored
    environment:
      <<: [*operator, *station, *reader]
    volumes:
      - store:/data
      - ./deploy/network.json:/etc/mme/network.json:ro
    ports: ["127.0.0.1:8000:8000"]

  origin:
    <<: *mme
    command: mme-station origin
    environment:
      MME_PORT: "8100"
    ports: ["127.0.0.1:8100:8100"]

  stations:
    <<: *mme
    command: >-
      mme-station run --url http://controller:8000 --origin http://origin:8100
      --address http://stations:8200 --cache /data
    environment:
      <<: *station
      MME_PORT: "8200"
    volumes: ["copies:/data"]
    ports: ["127.0.0.1:8200:8200"]
    depends_on:
      controller: {condition: service_healthy}
      origin: {condition: service_healthy}

  users: &users
    <<: *mme
    command: mme-loadgen users --url http://controller:8000 --origin http://origin:8100 --users 10
    environment:
      <<: *operator
      MME_REQUESTS: ${MME_REQUESTS:-2000}
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      stations: {condition: service_healthy}

  # These take the place of `stations`, so do not run both.
  nginx-stations:
    <<: *mme
    profiles: [nginx]
    command: >-
      mme-station nginx --url http://controller:8000 --origin http://origin:8100
      --address http://nginx-stations:8240 --cache /data
    environment:
      <<: *station
      MME_PORT: "8240"
    volumes: ["nginx-copies:/data"]
    ports: ["127.0.0.1:8240:8240"]
    depends_on:
      controller: {condition: service_healthy}
      origin: {condition: service_healthy}

  nginx-users:
    <<: *users
    profiles: [nginx]
    depends_on:
      nginx-stations: {condition: service_healthy}

  valkey:
    image: valkey/valkey:9-alpine
    profiles: [replicas]
    # It has no password, so its port is not published.
    command: >-
      valkey-server --appendonly yes --appendfsync always --maxmemory-policy noeviction --dir /data
    volumes: ["valkey:/data"]
    healthcheck:
      test: [CMD-SHELL, "valkey-cli ping | grep -q PONG"]
      interval: 2s
      start_period: 60s
    restart: unless-stopped

  replica-1:
    <<: *replica
    build: *build

  replica-2: *replica

  proxy:
    image: haproxy:2.8-alpine
    profiles: [replicas]
    ulimits: *ulimits
    command: haproxy -f /usr/local/etc/haproxy/haproxy.cfg
    environment:
      LISTEN: 0.0.0.0:8080
      REPLICA_1: replica-1:8000
      REPLICA_2: replica-2:8000
    volumes: ["./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:8080/readyz"]
      interval: 2s
      start_period: 60s
    restart: unless-stopped
    depends_on:
      replica-1: {condition: service_healthy}
      replica-2: {condition: service_healthy}

  replica-stations:
    <<: *mme
    profiles: [replicas]
    command: >-
      mme-station run --url http://proxy:8080 --origin http://origin:8100
      --address http://replica-stations:8280 --cache /data
    environment:
      <<: *station
      MME_PORT: "8280"
    volumes: ["replica-copies:/data"]
    ports: ["127.0.0.1:8280:8280"]
    depends_on:
      proxy: {condition: service_healthy}
      origin: {condition: service_healthy}

  replica-users:
    <<: *users
    profiles: [replicas]
    command: mme-loadgen users --url http://proxy:8080 --origin http://origin:8100 --users 10
    depends_on:
      replica-stations: {condition: service_healthy}

volumes:
  store:
  copies:
  nginx-copies:
  valkey:
  replica-copies:
