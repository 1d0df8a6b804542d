# One instance with a sample SSH server and a sample database. From this folder: docker compose up --build
name: chaperone

x-chaperone: &chaperone
  image: chaperone
  build: { context: ../.., dockerfile: docker/Dockerfile }

services:
  proxy:
    <<: *chaperone
    ports: ["127.0.0.1:3080:3080"]
    volumes: ["data:/var/lib/chaperone", "trust:/trust"]
    stop_grace_period: 60s
    depends_on:
      prepare: { condition: service_completed_successfully }

  # Makes the sample database's certificate, and lets the proxy's user write what the targets must trust.
  prepare:
    image: postgres:18
    volumes: ["trust:/trust", "./prepare.sh:/prepare.sh:ro"]
    entrypoint: [sh, /prepare.sh]

  enrol:
    <<: *chaperone
    volumes: ["data:/var/lib/chaperone", "trust:/trust", "./:/sample:ro"]
    entrypoint: [sh, /sample/enrol.sh]
    depends_on:
      proxy: { condition: service_healthy }

  web-1:
    build: { context: ., dockerfile: sshd.Dockerfile }
    volumes: ["trust:/trust:ro"]
    depends_on:
      enrol: { condition: service_completed_successfully }

  orders:
    image: postgres:18
    environment: { POSTGRES_PASSWORD_FILE: /trust/superuser-password }
    command:
      [
        -c,
        ssl=on,
        -c,
        ssl_cert_file=/trust/orders.crt,
        -c,
        ssl_key_file=/trust/orders.key,
        -c,
        ssl_ca_file=/trust/db-client.crt,
        -c,
        hba_file=/sample/pg_hba.conf,
      ]
    volumes: ["trust:/trust:ro", "./:/sample:ro", "./shop.sql:/docker-entrypoint-initdb.d/shop.sql:ro"]
    depends_on:
      enrol: { condition: service_completed_successfully }

volumes: { data: {}, trust: {} }
