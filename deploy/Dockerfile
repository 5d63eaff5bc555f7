# One image for every part. From the repository's root:
#   docker build -f deploy/Dockerfile -t phyloweave .
FROM python:3.11-slim

# Kalign has no wheel for Arm, so there MAFFT aligns the genes.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends mafft \
    && rm -r /var/lib/apt/lists/*

# Further packages, such as dask-kubernetes.
ARG EXTRA=""
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY phyloweave phyloweave
# hadolint ignore=SC2086
RUN pip install --no-cache-dir --constraint constraints.txt . $EXTRA \
    && useradd --create-home --uid 1000 phyloweave \
    && install -d -o phyloweave /home/phyloweave/.prefect
# dask-kubernetes starts the scheduler under a name that Dask no longer installs.
RUN printf '#!/bin/sh\nexec dask scheduler "$@"\n' > /usr/local/bin/dask-scheduler \
    && chmod +x /usr/local/bin/dask-scheduler

USER 1000
WORKDIR /home/phyloweave
ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_UI_STATIC_DIRECTORY=/home/phyloweave/ui \
    NUMBA_CACHE_DIR=/home/phyloweave/kernels
COPY deploy/prefect.yaml ./
COPY examples/genes examples/genes
# Compile the usual kernels now. A machine with another kind of processor compiles them again.
RUN phyloweave run examples/genes --out warm --bootstrap 2 --direct && rm -r warm
CMD ["phyloweave", "--help"]
