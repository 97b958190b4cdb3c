# docs/operating.md has the steps. The API does not start until a key or an account has been made.
# In .env, put each value in single quotes, or Compose cuts it short at a $.
x-remnant: &remnant
  build: .
  init: true
  environment:
    REMNANT_DATABASE_URL: postgresql://remnant:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/remnant
    REMNANT_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
    REMNANT_BROKER_QUEUE: ${REMNANT_BROKER_QUEUE:-}
    REMNANT_CORS_ORIGINS: ${REMNANT_CORS_ORIGINS:-}
    REMNANT_JOB_LEASE: ${REMNANT_JOB_LEASE:-}
    REMNANT_JOB_SLOTS: ${REMNANT_JOB_SLOTS:-}
    REMNANT_JOB_TIME_LIMIT: ${REMNANT_JOB_TIME_LIMIT:-}
    REMNANT_KEEP_ADVICE_DAYS: ${REMNANT_KEEP_ADVICE_DAYS:-}
    REMNANT_KEEP_READINGS_DAYS: ${REMNANT_KEEP_READINGS_DAYS:-}
    REMNANT_KEEP_WAVEFORMS: ${REMNANT_KEEP_WAVEFORMS:-}
    REMNANT_LOG_LEVEL: ${REMNANT_LOG_LEVEL:-}
    REMNANT_OIDC_URL: ${REMNANT_OIDC_URL:-}
    REMNANT_OIDC_CLIENT_ID: ${REMNANT_OIDC_CLIENT_ID:-}
    REMNANT_OIDC_CLIENT_SECRET: ${REMNANT_OIDC_CLIENT_SECRET:-}
    REMNANT_OIDC_SCOPES: ${REMNANT_OIDC_SCOPES:-}
    REMNANT_OIDC_GROUPS_CLAIM: ${REMNANT_OIDC_GROUPS_CLAIM:-}
    REMNANT_OIDC_READ_GROUPS: ${REMNANT_OIDC_READ_GROUPS:-}
    REMNANT_OIDC_WRITE_GROUPS: ${REMNANT_OIDC_WRITE_GROUPS:-}
    REMNANT_OIDC_ADMIN_GROUPS: ${REMNANT_OIDC_ADMIN_GROUPS:-}
    REMNANT_PUBLIC_URL: ${REMNANT_PUBLIC_URL:-}
    REMNANT_SMTP_URL: ${REMNANT_SMTP_URL:-}
    REMNANT_SMTP_OAUTH_URL: ${REMNANT_SMTP_OAUTH_URL:-}
    REMNANT_SMTP_OAUTH_CLIENT_ID: ${REMNANT_SMTP_OAUTH_CLIENT_ID:-}
    REMNANT_SMTP_OAUTH_CLIENT_SECRET: ${REMNANT_SMTP_OAUTH_CLIENT_SECRET:-}
    REMNANT_SMTP_OAUTH_SCOPE: ${REMNANT_SMTP_OAUTH_SCOPE:-}
    REMNANT_ROOT_PATH: ${REMNANT_ROOT_PATH:-}
    REMNANT_WEBHOOK_ALLOW: ${REMNANT_WEBHOOK_ALLOW:-}
    REMNANT_WEBHOOK_NO_PROXY: ${REMNANT_WEBHOOK_NO_PROXY:-}
    REMNANT_WEBHOOK_PROXY: ${REMNANT_WEBHOOK_PROXY:-}
    REMNANT_WEBHOOK_TIMEOUT: ${REMNANT_WEBHOOK_TIMEOUT:-}
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1}
    HTTPS_PROXY: ${HTTPS_PROXY:-}
    NO_PROXY: ${NO_PROXY:-}
    SSL_CERT_FILE: ${SSL_CERT_FILE:+/etc/remnant/ca.pem}
  volumes:
    - ${SSL_CERT_FILE:-/dev/null}:/etc/remnant/ca.pem:ro

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: remnant
      POSTGRES_DB: remnant
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, remnant]
      interval: 5s
      retries: 12

  redis:
    # It carries only job ids, which are sent again if lost, so it keeps nothing on disk.
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --port, "6379", --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 5s
      retries: 12

  migrate:
    <<: *remnant
    command: [remnant, migrate]
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *remnant
    restart: unless-stopped
    command: [remnant, serve, --host, 0.0.0.0, --port, "8000"]
    ports:
      - ${REMNANT_PORT:-8000}:8000
    depends_on:
      migrate: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, remnant, health, --port, "8000"]
      interval: 15s
      timeout: 15s
      start_period: 30s

  worker:
    <<: *remnant
    restart: unless-stopped
    command: [remnant, worker]
    depends_on:
      migrate: {condition: service_completed_successfully}
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD, remnant, health, --worker]
      interval: 60s
      timeout: 30s
      start_period: 30s

volumes:
  postgres:
