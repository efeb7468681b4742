# From the repository's root:  docker build -f deploy/Dockerfile -t shiftwatch:0.2.0 .
FROM python:3.11-slim-bookworm AS base
# numba keys its cache on the CPU. A generic one lets kernels that were compiled here run on any host.
ENV NUMBA_CPU_NAME=generic \
    OPENBLAS_NUM_THREADS=1 \
    PATH=/opt/shiftwatch/bin:$PATH \
    SHIFTWATCH_KERNELS=/opt/kernels

FROM base AS build
RUN pip install --no-cache-dir uv==0.13.15
ENV UV_COMPILE_BYTECODE=1 \
    UV_NO_CACHE=1 \
    UV_PROJECT_ENVIRONMENT=/opt/shiftwatch \
    UV_PYTHON_DOWNLOADS=never
WORKDIR /src
COPY pyproject.toml uv.lock README.md ./
RUN uv sync --frozen --no-dev --extra avro --extra mqtt --extra msk --no-install-project
COPY monitors monitors
COPY shiftwatch shiftwatch
COPY streams streams
RUN uv sync --frozen --no-dev --extra avro --extra mqtt --extra msk --no-editable
# The cache is also keyed on each source's path, so this must import the installed copy and not /src.
COPY deploy/image/warm_up.py /build/
RUN NUMBA_CACHE_DIR="$SHIFTWATCH_KERNELS" python /build/warm_up.py \
    && chmod -R a+rX "$SHIFTWATCH_KERNELS"

FROM base
COPY --from=build /opt /opt
COPY deploy/image/entrypoint.sh /usr/local/bin/
ENV NUMBA_CACHE_DIR=/tmp/kernels \
    PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin shiftwatch
USER 10001:10001
WORKDIR /tmp
EXPOSE 9464
ENTRYPOINT ["sh", "/usr/local/bin/entrypoint.sh"]
CMD ["run", "/etc/shiftwatch/shiftwatch.toml"]
