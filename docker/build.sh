#!/usr/bin/env bash
# The image's one build step. It is a script so that prove.sh can run it without a Docker engine.
set -euo pipefail

export PIP_NO_CACHE_DIR=1
"$(dirname "$0")/../install/setup.sh" --no-tests
apt-get clean
rm -rf /var/lib/apt/lists/* /root/.cache

useradd --uid 1000 --create-home gpav
install -d -o gpav -g gpav /data
