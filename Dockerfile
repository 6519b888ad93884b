# BASE needs Python 3.11 or newer, with venv, and apt.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
RUN python3 -m venv /opt/ranksync
COPY pyproject.toml setup.py README.md /src/
COPY ranksync /src/ranksync
RUN /opt/ranksync/bin/pip install --no-cache-dir '/src[redis]'

FROM ${BASE}
# Process 1 inherits the background jobs of a hook, and only an init collects them when they end.
RUN apt-get update && apt-get install -y --no-install-recommends tini && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin ranksync \
    && install -d -o ranksync -g ranksync /data
COPY --from=build /opt/ranksync /opt/ranksync
COPY docker/sample_ranking.py /opt/ranksync/bin/
ENV PATH=/opt/ranksync/bin:/usr/local/bin:/usr/bin:/bin
USER 10001:10001
WORKDIR /data
EXPOSE 7265
ENTRYPOINT ["tini", "-s", "--", "ranksync"]
CMD ["--help"]
