# POSTGRES_PASSWORD and CREDITCYCLE_API_KEY have no defaults: set them here in .env, or in the shell.
# Every other CREDITCYCLE_ setting in .env reaches the containers too. Webhooks need one:
# CREDITCYCLE_WEBHOOK_HOSTS, the hosts that the workers may post to.
name: creditcycle

x-creditcycle: &creditcycle
  build: .
  env_file: [{ path: .env, required: false }]
  init: true
  restart: unless-stopped
  stop_grace_period: 30s

x-servers: &servers
  CREDITCYCLE_DATABASE_URL: postgresql://creditcycle@postgres/creditcycle
  CREDITCYCLE_BROKER_URL: redis://redis:6379/0
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  # Only the migration needs the first key.
  CREDITCYCLE_API_KEY: ""

x-after-migration: &after-migration
  migrate: { condition: service_completed_successfully }
  redis: { condition: service_healthy }

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: creditcycle
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "creditcycle"]
      interval: 2s
      retries: 30

  # It keeps nothing on disk: Postgres has every job, and workers send lost messages again.
  redis:
    image: redis:7
    restart: unless-stopped
    command: ["redis-server", "--save", "", "--maxmemory-policy", "noeviction"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
      retries: 30

  migrate:
    <<: *creditcycle
    command: ["migrate"]
    restart: "no"
    environment:
      <<: *servers
      CREDITCYCLE_API_KEY: ${CREDITCYCLE_API_KEY:?set CREDITCYCLE_API_KEY}
    depends_on:
      postgres: { condition: service_healthy }

  api:
    <<: *creditcycle
    command: ["api", "--host", "0.0.0.0", "--port", "8000"]
    environment: *servers
    ports: ["127.0.0.1:8000:8000"]
    depends_on: *after-migration
    healthcheck:
      test: ["CMD", "creditcycle", "health", "api", "--port", "8000"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *creditcycle
    command: ["worker"]
    environment: *servers
    deploy: { replicas: 2 }
    depends_on: *after-migration
    healthcheck:
      test: ["CMD", "creditcycle", "health", "worker"]
      interval: 20s
      start_period: 60s

volumes:
  postgres:
