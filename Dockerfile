# Any base with Python 3.11 or later and pip will do.
ARG BASE=docker.io/library/python:3.12-slim

FROM ${BASE} AS build
WORKDIR /src

# The dependencies come first, so that a change to the source does not fetch them again.
# Figures are drawn on the host. Of Plotly, the live page and the report need only the script.
# EXTRA names one of the optional dependencies, such as fmi.
ARG EXTRA=
COPY pyproject.toml .
RUN python3 -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; print(*p['dependencies'], *p['optional-dependencies'].get('${EXTRA}', ()), sep='\n')" \
      | grep -v '^matplotlib' > requirements.txt \
 && python3 -m venv --without-pip /opt/wncs \
 && python3 -m pip --python /opt/wncs/bin/python3 install --no-cache-dir --no-compile -r requirements.txt \
 && find /opt/wncs -type d \( -name tests -o -path '*/tornado/test' \) -prune -exec rm -r {} + \
 && cd /opt/wncs/lib/python3*/site-packages \
 && mv plotly/package_data/plotly.min.js /tmp \
 && rm -rf plotly _plotly_utils narwhals* /opt/wncs/share/jupyter \
 && mkdir -p plotly/package_data && mv /tmp/plotly.min.js plotly/package_data

# Containers are read-only, so what every node imports is compiled here. The caches check
# the source's times, of which an image's layers keep only whole seconds.
COPY . .
RUN python3 -m pip --python /opt/wncs/bin/python3 install --no-cache-dir --no-deps . \
 && find /opt/wncs -name '*.py' -exec touch -d 2020-01-01 {} + \
 && python3 -m compileall -q -x 'scipy|pygments' /opt/wncs/lib \
 && NUMBA_CACHE_DIR=/opt/wncs/compiled /opt/wncs/bin/python3 -P -m wncs.emulator.compose.precompile \
 && chmod -R a+rwX /opt/wncs/compiled

FROM ${BASE}
COPY --from=build /opt/wncs /opt/wncs
ENV PATH=/opt/wncs/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/opt/wncs/compiled PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["wncs"]
CMD ["--help"]
