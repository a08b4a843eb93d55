#!/usr/bin/env bash
# Proves the installation in a bare Debian root, with no Docker engine. Needs root and debootstrap.
#
#   docker/prove.sh           `make test` and `make demo` in a fresh clone, then the image's steps
#   docker/prove.sh make      only the first
#   docker/prove.sh image     only the second: its build step, then runs as its user
#
# It tests the last commit. Settings, from the environment:
#   SUITE       the Debian release: trixie (the image's, the default) or bookworm (the Debian route)
#   BASE        where the untouched root is kept between runs; each proof works on a copy
#   TEST_ARGS   given to pytest, and DEMO_ARGS to the demo, to shorten a proof
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
suite=${SUITE:-trixie}
base=${BASE:-/var/tmp/fem-gpav-$suite}
case ${1:-all} in
    all) proofs=(make image) ;;
    make | image) proofs=("$1") ;;
    *) echo "usage: $0 [make|image]" >&2 && exit 2 ;;
esac

if [ ! -e "$base/etc/debian_version" ] || [ -e "$base/debootstrap" ]; then
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
    debootstrap --variant=minbase "$suite" "$base" ${mirror:+"$mirror"}
fi

scratch=$(mktemp -d)
root=$scratch/root
trap 'rm -rf --one-file-system "$scratch"' EXIT

# Copies the bare root and clones into it. The root reaches packages the way this machine does.
fresh_root() {
    rm -rf --one-file-system "$root"
    cp -a "$base" "$root"
    cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
    cp -L /etc/ssl/certs/ca-certificates.crt "$root/etc/host-certificates.crt"
    git clone --quiet --no-hardlinks "$checkout" "$root$1"
}

# Runs a command in the root as the given user, with Docker's default /dev/shm of 64 MB.
# The mounts live in a namespace of their own, and end with the command.
inside() {
    local user=$1 folder=$2
    shift 2
    unshare --mount --pid --fork --kill-child bash -euc '
        root=$1 && shift
        mount -t proc proc "$root/proc"
        mount -t sysfs -o ro sysfs "$root/sys"
        mount -t devpts -o newinstance,ptmxmode=666 devpts "$root/dev/pts"
        mount -t tmpfs -o size=64m shm "$root/dev/shm"
        chroot --userspec "$1" "$root" "${@:2}"
    ' - "$root" "$user" env -i -C "$folder" PATH=/usr/sbin:/usr/bin HOME=/root \
        PIP_CERT=/etc/host-certificates.crt ${PIP_INDEX_URL:+"PIP_INDEX_URL=$PIP_INDEX_URL"} "$@"
}

prove_make() {
    fresh_root /root/fem-gpav
    inside root /root/fem-gpav install/apt.sh make
    inside root /root/fem-gpav make test ARGS="${TEST_ARGS:-}"
    inside root /root/fem-gpav make demo ARGS="${DEMO_ARGS:-}"
    test -s "$root/root/fem-gpav/results/drops/snapshots.png"
}

prove_image() {
    local entrypoint=/opt/fem-gpav/docker/entrypoint.sh
    fresh_root /opt/fem-gpav
    inside root / /opt/fem-gpav/docker/build.sh
    inside gpav:gpav /data HOME=/home/gpav $entrypoint demo --end 0.01
    test -s "$root/data/results/drops/snapshots.png"

    # As `docker run --user` does: a user who owns the mounted folder, and has no name or home.
    install -d -o 4321 -g 4321 "$root/data/mine"
    inside 4321:4321 /data/mine HOME=/ $entrypoint example spinodal
    inside 4321:4321 /data/mine HOME=/ RANKS=16 $entrypoint run spinodal.toml --set time.end=1e-6
    test -s "$root/data/mine/results/spinodal/snapshots.png"
}

for proof in "${proofs[@]}"; do
    "prove_$proof"
    echo "Proved: $proof, on Debian $(cat "$root/etc/debian_version"), after $SECONDS s."
done
