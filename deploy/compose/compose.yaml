# The quick start's warehouse with its sidecar, on Redis. In this folder:
#
#   docker compose up --build
#   curl -H 'Content-Type: application/json' -d '{"item": "book"}' \
#     localhost:3500/v1.0/publish/pubsub/orders
services:
  warehouse:
    image: python:3.12-slim
    command: [python3, /app/subscriber.py]
    init: true
    environment:
      APP_PORT: "8080"
    volumes:
      - ../examples/quickstart:/app:ro
    ports:
      - 127.0.0.1:3500:3500 # the sidecar's, which shares this network

  warehouse-sidecar:
    image: pillion
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    command:
      - /daprd
      - --app-id=warehouse
      - --app-port=8080
      - --resources-path=/resources
      - --dapr-listen-addresses=0.0.0.0 # only for the published port
    network_mode: service:warehouse
    read_only: true
    cap_drop: [ALL]
    restart: on-failure
    volumes:
      - ./resources:/resources:ro
    tmpfs:
      - /var/lib/pillion:uid=65532,gid=65532 # where `pillion list` finds the sidecar

  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes"]
    volumes:
      - redis:/data

volumes:
  redis:
