#!/bin/sh
# `npm run test:boot`: builds the Debian image if there is none, and boots it in QEMU from glassdisk.
set -eu
cd "$(dirname "$0")/.."

for program in qemu-system-x86_64 unshare ip; do
  command -v "$program" > /dev/null || { echo "$program is missing. Install qemu-system-x86 and iproute2." >&2; exit 1; }
done
[ -f images/build/tools.raw ] || sh images/debian.sh

# In a network namespace with loopback alone, the guest can reach the server and nothing else.
exec unshare --map-root-user --net sh -c 'ip link set lo up && exec node --import tsx images/boot-test.ts'
