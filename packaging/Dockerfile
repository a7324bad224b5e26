# From the top of the checkout: docker build -f packaging/Dockerfile -t sigsift .
FROM debian:12-slim AS build
COPY . /src
RUN /src/run deb

FROM debian:12-slim
COPY --from=build /src/build/deb/sigsift_*.deb /tmp/
# The two standalone packages stand in for all of systemd.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
        systemd-standalone-sysusers systemd-standalone-tmpfiles /tmp/sigsift_*.deb \
    && rm -rf /var/lib/apt/lists/* /tmp/sigsift_*.deb \
    && install -d -m 1777 /data

# All that is written goes here, so the root can be read-only and the user can be anyone.
VOLUME /data
ENV SIGSIFT_SOCKET=/data/sigsift.sock TMPDIR=/data
USER 65534:65534
EXPOSE 3310
HEALTHCHECK --start-period=2m CMD ["sigsift", "ping"]
ENTRYPOINT ["sigsiftd", "--socket", "/data/sigsift.sock", "--state-dir", "/data/state", "--tcp", "*:3310"]
