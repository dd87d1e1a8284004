# UNTESTED: this file has never been built. From the repository's root:
#   docker build -f deploy/Dockerfile -t phasewatch .                       central, with every command
#   docker build -f deploy/Dockerfile -t phasewatch-edge --target edge .    the gateway install

FROM python:3.11-slim AS base
RUN useradd --system --uid 10001 phasewatch \
    && install -d -m 700 -o phasewatch /var/lib/phasewatch /var/lib/phasewatch-edge
ENV PATH=/opt/phasewatch/bin:$PATH PIP_NO_CACHE_DIR=1
ENTRYPOINT ["phasewatch"]

FROM base AS edge
RUN --mount=target=/source sh /source/deploy/install-gateway.sh
USER phasewatch
CMD ["edge"]

FROM base AS central
RUN --mount=target=/source python -m venv /opt/phasewatch \
    && pip install --constraint /source/constraints.txt '/source[alerts]'
USER phasewatch
CMD ["serve", "--config", "/etc/phasewatch/central.toml"]
