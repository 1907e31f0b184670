#!/bin/sh
# `npm run test:boot`: builds the Debian images that are missing, and boots them in QEMU from glassdisk.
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
[ $# = 0 ] || shift
chosen=$*

# Builds the image in the folder $1 if it is missing and one of the parts $2 is to run. The rest is for debian.sh.
image() {
  folder=$build/$1 parts=$2
  shift 2
  for part in ${chosen:-$parts}; do
    case " $parts " in *" $part "*)
      # The tests type and read English, whatever this host speaks.
      [ -f "$folder/debian.raw" ] ||
        echo boot-test-root | sh images/debian.sh --locale C.UTF-8 --keyboard us --timezone Etc/UTC "$folder" "$@" ;;
    esac
  done
}
desktop='--desktop --packages xdotool --root-password-file /dev/stdin'
image . 'updates people lesson accounts exam power end-of-day outages uefi secure-boot scripts unattended secure-sign-in'
image dracut 'dracut scripts secure-sign-in' dracut-network
image desktop 'desktop compressed' $desktop
image desktop-plain 'desktop accounts' $desktop --plain
image san san --san
for part in ${chosen:-gdm sddm}; do
  case $part in gdm | sddm) [ -f "$build/$part/pc.raw" ] || sh images/boot-test/installed-pc.sh "$build/$part" "$part" ;; esac
done

# In a network namespace with loopback alone, the guest can reach the server and nothing else.
exec unshare --map-root-user --net sh -c 'ip link set lo up && exec node --import tsx images/boot-test.ts "$0" "$@"' "$build" "$@"
