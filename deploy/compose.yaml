# The whole service on one host. Put PREFECT_PASSWORD and S3_SECRET in deploy/.env, then:
#
#   docker compose -f deploy/compose.yaml up --build --detach
#
# Genes go in s3://lab/genes at http://127.0.0.1:7070, with the access key "phyloweave". The tree
# appears in s3://lab/tree. Prefect's UI is at http://127.0.0.1:4200; sign in as admin:PASSWORD.
# Those two ports are open to this host alone. Dask has no password, and so no published port.
name: phyloweave

x-phyloweave: &phyloweave
  image: phyloweave
  pull_policy: never
  init: true
  restart: unless-stopped
  environment: &environment
    PREFECT_API_URL: http://prefect:4200/api
    PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?choose a password}
    AWS_ENDPOINT_URL: http://s3:7070
    AWS_REGION: us-east-1
    AWS_ACCESS_KEY_ID: phyloweave
    AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?choose a secret}

services:
  s3:
    image: versity/versitygw
    restart: unless-stopped
    # Each folder under /data is a bucket.
    entrypoint: [sh, -c, "mkdir -p /data/lab && exec versitygw --port :7070 posix /data"]
    environment:
      ROOT_ACCESS_KEY: phyloweave
      ROOT_SECRET_KEY: ${S3_SECRET:?choose a secret}
    ports: ["127.0.0.1:7070:7070"]
    volumes: ["objects:/data"]

  prefect:
    <<: *phyloweave
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: prefect server start --host 0.0.0.0
    environment:
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?choose a password}
      PREFECT_UI_API_URL: http://127.0.0.1:4200/api
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/home/phyloweave/.prefect"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:4200/api/health")
      interval: 5s
      retries: 60

  prefect-worker:
    <<: *phyloweave
    command: prefect worker start --pool phyloweave --type process --install-policy never --limit 1
    depends_on:
      prefect: {condition: service_healthy}

  register:  # Creates the deployment and ends. It tries again until the worker has made its pool.
    <<: *phyloweave
    restart: on-failure:10
    command: prefect --no-prompt deploy --all
    environment:
      <<: *environment
      PHYLOWEAVE_INPUT: s3://lab/genes
      PHYLOWEAVE_OUT: s3://lab/tree
      PHYLOWEAVE_SCHEDULER: tcp://dask-scheduler:8786
    depends_on: [prefect-worker]

  dask-scheduler:
    <<: *phyloweave
    command: dask scheduler --no-dashboard --dashboard-address 127.0.0.1:8787
    depends_on: [prefect]

  dask-worker:
    <<: *phyloweave
    command: >-
      dask worker tcp://dask-scheduler:8786 --nthreads 1 --memory-limit 2GB
      --no-dashboard --dashboard-address 127.0.0.1:0
    deploy: {replicas: 2}
    depends_on: [dask-scheduler, s3]

volumes:
  objects:
  prefect:
