# One server on PostgreSQL. docs/deploy.md says how to fill ./server and ./secrets.
name: mdoc-authority

services:
  server:
    image: mdoc-authority
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    restart: unless-stopped
    depends_on:
      database:
        condition: service_healthy
    volumes:
      - ./server:/var/lib/mdoc-server
    secrets: [database_url]
    # The console and the admin API are published on this machine's loopback alone.
    environment:
      MDOC__ADMIN__LISTEN: 0.0.0.0:8444
      MDOC__ADMIN__ALLOW_PLAIN_HTTP: "true"
      MDOC__ADMIN__URL: ${CONSOLE_URL:-http://127.0.0.1:8444}
    ports: ["8443:8443", "8080:8080", "8445:8445", "127.0.0.1:8444:8444"]
    networks: [default, database]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8444/health/ready"]
      interval: 10s

  database:
    image: docker.io/library/postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: mdoc
      POSTGRES_PASSWORD_FILE: /run/secrets/database_password
    secrets: [database_password]
    volumes:
      - database:/var/lib/postgresql/data
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, mdoc]
      interval: 5s

networks:
  default: {}
  database:
    internal: true

volumes:
  database: {}

secrets:
  database_password:
    file: ./secrets/database.password
  database_url:
    file: ./secrets/database.url
