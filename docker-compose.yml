# Two nodes: a transmitter whose ranking changes every two seconds, and a receiver that starts from a noisy
# copy. Each logs one metered line a sync. No port is published.

x-node: &node
  build: .
  init: true
  entrypoint: ["sh", "-ec"]
  environment:
    RANKSYNC_TOKEN: ${RANKSYNC_TOKEN:-for-this-demonstration-only}
  cap_drop: [ALL]

services:
  transmitter:
    <<: *node
    command:
      - |
        sample_ranking.py true top.txt
        sample_ranking.py drift top.txt &
        exec ranksync serve top.txt --listen 0.0.0.0:7265
    healthcheck:
      test: ["CMD", "ranksync", "status", "127.0.0.1:7265"]
      interval: 5s
      timeout: 15s
      retries: 5

  receiver:
    <<: *node
    command:
      - |
        sample_ranking.py noisy copy.txt
        exec ranksync follow transmitter:7265/top copy.txt
    depends_on:
      transmitter:
        condition: service_healthy
