# One image for all three commands. BASE is any Debian-like image whose python3 is 3.11 or later and has venv.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/mme \
 && /opt/mme/bin/pip install --no-cache-dir --constraint constraints.txt . \
 && /opt/mme/bin/pip uninstall --yes pip setuptools \
 && find /opt/mme -type d -name tests -prune -exec rm -r {} +

FROM ${BASE}
COPY --from=build /opt/mme /opt/mme
# nginx is for `mme-station nginx`.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends nginx-light \
 && rm -r /var/lib/apt/lists/* \
 && useradd --uid 10001 --create-home mme \
 && install -d -o mme -g mme /data
ENV PATH=/opt/mme/bin:$PATH MME_HOST=0.0.0.0 MME_PORT=8000
USER 10001
WORKDIR /data
# The kernels go into ~/.cache. That stays writable, since another kind of processor compiles them again.
RUN python -c "from mme.online.warmup import compile_kernels; compile_kernels()" \
 && python -c "from mme.offline.warmup import compile_kernels; compile_kernels()"
VOLUME /data
EXPOSE 8000
# The controller, the stations and the origin all answer this. http.client ignores any HTTP_PROXY.
HEALTHCHECK --interval=5s --timeout=5s --start-period=120s CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['MME_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["mme", "serve"]
