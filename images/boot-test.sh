#!/bin/sh
# `npm run test:boot`: builds the Debian images if there are none, and boots them in QEMU from glassdisk.
# An argument names another folder for the images. Further arguments choose among the parts in boot-test.ts.
set -eu
cd "$(dirname "$0")/.."

for program in qemu-system-x86_64 unshare nsenter ip dnsmasq e2fsck; do
  command -v "$program" > /dev/null || { echo "$program is missing. Install qemu-system-x86, ipxe-qemu, dnsmasq-base, iproute2 and e2fsprogs." >&2; exit 1; }
done
for file in /usr/share/ovmf/OVMF.fd /usr/lib/ipxe/snponly.efi /usr/lib/shim/shimx64.efi.signed /usr/lib/grub/x86_64-efi-signed; do
  [ -e "$file" ] || { echo "$file is missing. Install ovmf, ipxe, shim-signed and grub-efi-amd64-signed." >&2; exit 1; }
done
build=${1:-images/build}
# The tests type and read English, whatever this host speaks.
debian() { sh images/debian.sh --locale C.UTF-8 --keyboard us --timezone Etc/UTC "$@"; }
[ -f "$build/tools.raw" ] || debian "$build"
[ -f "$build/dracut/tools.raw" ] || debian "$build/dracut" dracut-network
[ $# = 0 ] || shift
chosen=" ${*:-desktop san} "
# The image $2 is built only if the part $1 is to run.
lacks() { case $chosen in *" $1 "*) [ ! -f "$build/$2/debian.raw" ] ;; *) false ;; esac; }
desktop() { echo boot-test-root | debian --desktop --packages xdotool --root-password-file /dev/stdin "$@"; }
if lacks desktop desktop || lacks compressed desktop; then desktop "$build/desktop"; fi
if lacks desktop desktop-plain; then desktop --plain "$build/desktop-plain"; fi
if lacks san san; then debian --san "$build/san"; fi

# In a network namespace with loopback alone, the guest can reach the server and nothing else.
exec unshare --map-root-user --net sh -c 'ip link set lo up && exec node --import tsx images/boot-test.ts "$0" "$@"' "$build" "$@"
