# From the project's folder: docker build -f docker/cpu.Dockerfile -t entrojax .
FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY entrojax entrojax
RUN python -m venv /opt/entrojax \
    && /opt/entrojax/bin/pip install --no-cache-dir .

FROM python:3.13-slim
COPY --from=build /opt/entrojax /opt/entrojax
# Any user may make a private folder in /cache, so that `docker run --user` works too.
RUN install -d -m 1777 /cache \
    && install -d -o 10001 -g 10001 /data
ENV PATH=/opt/entrojax/bin:$PATH \
    HOME=/cache \
    XDG_CACHE_HOME=/cache
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["entrojax"]
CMD ["--help"]
