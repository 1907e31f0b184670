#!/bin/sh
# Builds a Debian 12 that boots with its root on NBD. Needs mmdebstrap and e2fsprogs; run it as root.
set -eu

usage() {
  cat << 'END'
Usage: debian.sh [OPTIONS] [FOLDER] [initramfs-tools|dracut-network]

Builds a Debian 12 for glassdisk, and writes these files to FOLDER:
  debian.raw                  the system image
  tools.raw                   the same disk with GNU hello added, for `group create --from`
  vmlinuz, initrd.img         copies of those in the image, for QEMU's -kernel

Options:
  --packages A,B              install these packages too
END
}

fail() {
  printf '%s\n' "$*" >&2
  exit 1
}

# Fails with the message $3 unless all of $1 matches the pattern $2. Values end up in files that shells read.
check() {
  printf %s "$1" | LC_ALL=C grep -qzxE "$2" || fail "$3"
}

out=
initrd=
packages=
while [ $# -gt 0 ]; do
  argument=$1
  shift
  case $argument in
    --*=*) set -- "${argument#*=}" "$@"; argument=${argument%%=*} ;;
  esac
  case $argument in
    --packages) [ -n "${1:-}" ] || fail "$argument needs a value." ;;
  esac
  case $argument in
    --packages)
      check "$1" '[a-z0-9][a-z0-9+.-]+(,[a-z0-9][a-z0-9+.-]+)*' "--packages takes names with commas between them, such as gimp,vlc. Got: $1"
      packages=$packages,$1; shift ;;
    -h | --help) usage; exit ;;
    -*) fail "There is no option $argument. See $0 --help." ;;
    *)
      if [ -z "$out" ]; then out=$argument
      elif [ -z "$initrd" ]; then initrd=$argument
      else fail "Too many arguments: $argument. See $0 --help."
      fi ;;
  esac
done

out=${out:-$(dirname "$0")/build}
case ${initrd:=initramfs-tools} in
  initramfs-tools) ;;
  dracut-network) initrd=$initrd,dracut,isc-dhcp-client ;;
  *) fail "The initrd is made by initramfs-tools or dracut-network. Got: $initrd" ;;
esac
[ "$(id -u)" = 0 ] || fail "Run $0 as root, so that the image's files get their owners."
for program in mmdebstrap mke2fs debugfs; do
  command -v "$program" > /dev/null || fail "$program is missing. Install mmdebstrap and e2fsprogs."
done

mkdir -p "$out"
cd "$out"
# Outside the checkout: /proc is mounted in here during the build, and a tool that walked into it would reach every file.
work=$(mktemp -d "${TMPDIR:-/var/tmp}/glassdisk-debian.XXXXXX")
chmod 755 "$work"
trap 'rm -rf --one-file-system "$work"' EXIT

# The initrd has asked DHCP already, and asking again would cut the disk off. So its answer is passed on.
cat > "$work/dns.service" << 'END'
[Unit]
Description=Use the name server that the initrd was given
ConditionPathExistsGlob=/run/net-*.conf

[Service]
Type=oneshot
ExecStart=/bin/sh -c 'for file in /run/net-*.conf; do . $$file; echo nameserver $$IPV4DNS0; done > /etc/resolv.conf'

[Install]
WantedBy=multi-user.target
END

# Left to itself, dracut brings the network up with systemd-networkd, under which it never connects an NBD root.
printf '%s\n' 'omit_dracutmodules+=" systemd-networkd "' 'add_dracutmodules+=" network-legacy nbd "' > "$work/nbd.conf"

mmdebstrap --variant=important --architectures=amd64 \
  --include=linux-image-amd64,systemd-sysv,udev,dbus,nbd-client,"$initrd",kmod,iproute2"$packages" \
  --setup-hook='install -D -m 644 -t "$1/etc/dracut.conf.d" "$1/../nbd.conf"' \
  --customize-hook='chroot "$1" passwd --delete root' \
  --customize-hook='echo diskless > "$1/etc/hostname"; : > "$1/etc/resolv.conf"' \
  --customize-hook='cp "$1/../dns.service" "$1/etc/systemd/system/" && chroot "$1" systemctl enable dns.service' \
  --customize-hook='cd "$1/.." && APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get download hello' \
  bookworm "$work/root"

cp "$work"/root/boot/vmlinuz-* vmlinuz
cp "$work"/root/boot/initrd.img-* initrd.img
# With the tables zeroed now, machines do not each write them out after every boot.
mke2fs -q -t ext4 -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 -d "$work/root" "$work/debian.raw" 16G

# A group must be a change to the very same file system. A second mke2fs would move every block.
(
  cd "$work"
  dpkg-deb --extract hello_*.deb hello
  cp --sparse=always debian.raw tools.raw
  printf 'cd /usr/bin\nwrite hello/usr/bin/hello hello\n' | debugfs -w -f - tools.raw > /dev/null
)

cp --sparse=always "$work/debian.raw" "$work/tools.raw" .
chmod 644 vmlinuz initrd.img debian.raw tools.raw
echo "Built debian.raw, tools.raw, vmlinuz and initrd.img in $PWD"
