#!/bin/sh
# Builds a Debian 12 that boots with its root on NBD. Needs mmdebstrap and e2fsprogs; run it as root.
#
#   debian.sh [FOLDER] [initramfs-tools|dracut-network]
#
#   debian.raw            the system image
#   tools.raw             the same disk with GNU hello added, for `group create --from`
#   vmlinuz, initrd.img   copies of those in the image, for QEMU's -kernel
#
# root has no password, and there is no network service to log in to. Set one before real use.
set -eu

out=${1:-$(dirname "$0")/build}
initrd=${2:-initramfs-tools}
[ "$initrd" = initramfs-tools ] || initrd=$initrd,dracut,isc-dhcp-client
[ "$(id -u)" = 0 ] || { echo "Run $0 as root, so that the image's files get their owners." >&2; exit 1; }
for program in mmdebstrap mke2fs debugfs; do
  command -v "$program" > /dev/null || { echo "$program is missing. Install mmdebstrap and e2fsprogs." >&2; exit 1; }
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
  --include=linux-image-amd64,systemd-sysv,udev,dbus,nbd-client,"$initrd",kmod,iproute2 \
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
