# Build from the repository's root: docker build -f deploy/Dockerfile -t kcenter .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md requirements-dev.lock ./
COPY core core
COPY service service
# As constraints, the lock pins what the product needs and adds none of the development tools.
RUN python -m venv /opt/kcenter \
    && /opt/kcenter/bin/pip install --no-cache-dir --constraint requirements-dev.lock .

FROM python:3.11-slim
RUN useradd --create-home --uid 10001 kcenter
COPY --from=build /opt/kcenter /opt/kcenter
COPY deploy/kcenter.toml /etc/kcenter/kcenter.toml
ENV PATH=/opt/kcenter/bin:$PATH NUMBA_CACHE_DIR=/home/kcenter/.cache/numba
USER 10001
WORKDIR /etc/kcenter
# Compile now, so that a container on the same kind of processor starts in seconds.
RUN python -c "from kcenter.warmup import warm_up; warm_up(solver=True)"
EXPOSE 8080 8081
ENTRYPOINT ["kcenter"]
CMD ["serve"]
