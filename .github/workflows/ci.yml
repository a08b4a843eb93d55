name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    # Debian 12 has the older DOLFINx that the core tests also run on, and this image adds the
    # Python that the wheel needs.
    container: python:3.12-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
        env:
          UCX_TLS: self,sm,tcp  # hosted runners show an RDMA card that they may not open

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: docker build -f docker/Dockerfile -t fem-gpav .
      - run: docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" fem-gpav demo --end 0.1
      - run: test -s results/drops/snapshots.png
