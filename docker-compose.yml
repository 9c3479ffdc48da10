# The API, as many worker containers as you like, and a Redis that only they can reach:
#   EQUISHIFT_API_KEYS=... docker compose up --build --scale worker=4
name: equishift

x-equishift: &equishift
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *equishift
    command: [equishift, serve, --host, 0.0.0.0, --port, "8000", --workers, "0", --redis-url, "redis://redis:6379"]
    environment:
      # Optional here, so that `down` and `logs` work without it. The API does not start without keys.
      EQUISHIFT_API_KEYS: ${EQUISHIFT_API_KEYS:-}
      EQUISHIFT_ALLOWED_HOSTS: ${EQUISHIFT_ALLOWED_HOSTS:-}
      EQUISHIFT_PUBLIC_URL: ${EQUISHIFT_PUBLIC_URL:-}
      EQUISHIFT_PRIVATE_JOBS: ${EQUISHIFT_PRIVATE_JOBS:-}
    ports:
      - ${EQUISHIFT_PUBLISH:-127.0.0.1:8000}:8000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/health')"]
      interval: 10s
      timeout: 5s
      start_period: 5m

  worker:
    <<: *equishift
    command: [equishift, worker, --workers, "1", --redis-url, "redis://redis:6379"]
    deploy:
      replicas: 2

  redis:
    image: redis:7
    command:
      - redis-server
      - --port
      - "6379"
      - --dir
      - /data
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory
      - 2gb
      - --maxmemory-policy
      - noeviction
    restart: unless-stopped
    volumes:
      - jobs:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 2s
      timeout: 2s
      retries: 150

volumes:
  jobs:
