# From the project's folder: docker build -f docker/cuda.Dockerfile -t entrojax:cuda .
# CUDA comes in pip's wheels and the driver from the host, so the base image needs neither.
FROM python:3.13-slim AS build
ARG CUDA=cuda13
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY entrojax entrojax
# pip only warns of an unknown extra, and would build an image without CUDA.
RUN case "$CUDA" in cuda12 | cuda13) ;; *) echo "CUDA must be cuda12 or cuda13" >&2; exit 1 ;; esac \
    && python -m venv /opt/entrojax \
    && /opt/entrojax/bin/pip install --no-cache-dir ".[$CUDA]"

FROM python:3.13-slim
COPY --from=build /opt/entrojax /opt/entrojax
# Any user may make a private folder in /cache, so that `docker run --user` works too.
RUN install -d -m 1777 /cache \
    && install -d -o 10001 -g 10001 /data
ENV PATH=/opt/entrojax/bin:$PATH \
    HOME=/cache \
    XDG_CACHE_HOME=/cache \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["entrojax"]
CMD ["--help"]
