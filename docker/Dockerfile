# From the top of the checkout:  docker build -f docker/Dockerfile -t fem-gpav .
FROM debian:13.1-slim

COPY . /opt/fem-gpav
RUN /opt/fem-gpav/docker/build.sh

USER gpav
WORKDIR /data
ENTRYPOINT ["/opt/fem-gpav/docker/entrypoint.sh"]
