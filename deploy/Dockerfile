# From the project's root: docker build -f deploy/Dockerfile -t tripwatch .
FROM python:3.11-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY deploy/requirements.txt deploy/
RUN python -m venv /opt/tripwatch \
    && /opt/tripwatch/bin/pip install --no-deps --only-binary :all: -r deploy/requirements.txt
COPY . .
# The chmod is for a clone that was made under a strict umask.
RUN /opt/tripwatch/bin/pip install --no-deps --no-build-isolation . \
    && /opt/tripwatch/bin/pip check \
    && cp deploy/healthcheck.py /opt/tripwatch/ \
    && chmod -R a+rX /opt/tripwatch

FROM python:3.11-slim-bookworm
# A new volume takes its owner from the folder that it covers.
RUN groupadd --gid 10001 tripwatch \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/tripwatch --no-create-home --shell /usr/sbin/nologin tripwatch \
    && install -d -o 10001 -g 10001 -m 700 /var/lib/tripwatch
COPY --from=build /opt/tripwatch /opt/tripwatch
ENV PATH=/opt/tripwatch/bin:$PATH
ENV TRIPWATCH_DATA=/var/lib/tripwatch/data
ENV TRIPWATCH_LISTEN=0.0.0.0:8443
USER 10001:10001
WORKDIR /var/lib/tripwatch
VOLUME /var/lib/tripwatch
EXPOSE 8443
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["python", "/opt/tripwatch/healthcheck.py"]
ENTRYPOINT ["tripwatch"]
CMD ["run", "/etc/tripwatch/site.yaml"]
