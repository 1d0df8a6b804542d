# Two instances behind HAProxy, with state in PostgreSQL and recordings in object storage. From this folder:
#   printf 'DB_PASSWORD=%s\nS3_SECRET=%s\nSTORAGE_KEY=%s\n' $(openssl rand -hex 16) $(openssl rand -hex 16) $(openssl rand -hex 32) > .env
#   docker compose up --build
name: chaperone-cluster

x-instance: &instance
  image: chaperone
  build: { context: ../.., dockerfile: docker/Dockerfile }
  command: [serve, --config, /etc/chaperone.yaml]
  environment:
    PGPASSWORD: ${DB_PASSWORD:?see the top of compose.yaml}
    AWS_ACCESS_KEY_ID: chaperone
    AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?see the top of compose.yaml}
    CHAPERONE_STORAGE_KEY: ${STORAGE_KEY:?see the top of compose.yaml}
  restart: unless-stopped
  stop_grace_period: 60s
  depends_on:
    postgres: { condition: service_healthy }
    s3: { condition: service_started }

services:
  a:
    <<: *instance
    volumes: ["a:/var/lib/chaperone", "./chaperone.yaml:/etc/chaperone.yaml:ro"]
    networks: { default: { ipv4_address: 172.29.0.11 } }

  b:
    <<: *instance
    volumes: ["b:/var/lib/chaperone", "./chaperone.yaml:/etc/chaperone.yaml:ro"]
    networks: { default: { ipv4_address: 172.29.0.12 } }

  haproxy:
    image: haproxy:lts
    environment: { LISTEN: ":3080", INSTANCE_A: "172.29.0.11:3080", INSTANCE_B: "172.29.0.12:3080" }
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    ports: ["127.0.0.1:3080:3080"]
    networks: { default: { ipv4_address: 172.29.0.10 } }

  postgres:
    image: postgres:18
    environment: { POSTGRES_USER: chaperone, POSTGRES_PASSWORD: "${DB_PASSWORD}" }
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck: { test: [CMD, pg_isready, -h, 127.0.0.1, -U, chaperone], interval: 2s, retries: 30 }

  # Any S3-compatible service will do. This one serves a folder, and each folder in it is a bucket.
  s3:
    image: versity/versitygw
    environment: { ROOT_ACCESS_KEY: chaperone, ROOT_SECRET_KEY: "${S3_SECRET}" }
    command: [posix, /buckets]
    volumes: ["recordings:/buckets/recordings"]

networks:
  default:
    ipam:
      config: [{ subnet: 172.29.0.0/24, ip_range: 172.29.0.128/25 }]

volumes: { a: {}, b: {}, postgres: {}, recordings: {} }
