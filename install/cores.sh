#!/usr/bin/env bash
# Prints how many ranks suit this machine: its physical cores, within the limits set on us.
set -u

cores=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc)  # nproc obeys those two

physical=$(lscpu --parse=core,socket 2>/dev/null | grep -v '^#' | sort -u | wc -l)
((physical > 0 && physical < cores)) && cores=$physical

# A container's CPU quota.
if read -r quota period 2>/dev/null </sys/fs/cgroup/cpu.max && [ "$quota" != max ]; then
    allowed=$(((quota + period - 1) / period))
    ((allowed < cores)) && cores=$allowed
fi
echo "$cores"
