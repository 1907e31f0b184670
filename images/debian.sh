#!/bin/sh
# Builds a Debian that boots with its root on NBD. Needs mmdebstrap and e2fsprogs; run it as root.
set -eu

usage() {
  cat << 'END'
Usage: debian.sh [OPTIONS] [FOLDER] [initramfs-tools|dracut-network]

Builds a Debian for glassdisk, and writes these files to FOLDER:
  debian.raw                  the system image
  tools.raw                   the same disk with GNU hello added, for `group create --from` (not with --desktop)
  vmlinuz, initrd.img         copies of those in the image, for QEMU's -kernel

Options:
  --release NAME              trixie for Debian 13 (default), or bookworm for Debian 12
  --desktop                   add Xfce and Firefox; root must then have a password
  --plain                     do nothing to save the desktop's bytes on the network, and keep it on one ext4
                              file system; otherwise its root is compressed Btrfs, in partition 2
  --san                       add partitions, GRUB and open-iscsi, for `image boot NAME --san`
  --packages A,B              install these packages too
  --ask-root-password         ask for root's password, as --desktop does; without either, root has none
  --root-password-file FILE   take root's password from the first line of this file
  --locale LOCALE             such as de_DE.UTF-8 (default: this host's)
  --keyboard LAYOUT[:VARIANT] such as gb or ch:fr (default: this host's)
  --timezone ZONE             such as Europe/Berlin (default: this host's)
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

# Prints the variable $2 from the host's settings in the file $1, if it is there.
host_setting() {
  [ ! -r "$1" ] || sed -n "s/^$2=//p" "$1" | tail -n 1 | tr -d "\"'"
}

# Writes standard input to the file $1 of the image.
put() {
  mkdir -p "$root${1%/*}"
  cat > "$root$1"
}

# Runs a command of the image, which sees none of this host's variables. systemctl would warn that /proc is missing.
inside() {
  chroot "$root" env -i PATH=/usr/sbin:/usr/bin LC_ALL=C.UTF-8 DEBIAN_FRONTEND=noninteractive SYSTEMD_LOG_LEVEL=err "$@"
}

# Writes standard input to the file $2, from the byte $1 on.
write_at() {
  dd of="$2" bs=64K seek="$1" oflag=seek_bytes conv=notrunc,sparse status=none
}

# Writes the folder $1 as a file system to the file $2, of $3 MiB.
make_ext4() {
  # With the tables zeroed now, machines do not each write them out after every boot.
  mke2fs -q -t ext4 -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 -d "$1" "$2" "$3M"
}

ask_password() {
  [ -t 0 ] || fail "root needs a password. Run this in a terminal, or give --root-password-file FILE."
  trap 'stty echo' EXIT
  stty -echo
  printf "A password for root, of at least $MIN_PASSWORD_LENGTH characters: " >&2
  IFS= read -r password || true
  printf '\nOnce more: ' >&2
  IFS= read -r again || true
  echo >&2
  stty echo
  trap - EXIT
  [ "$password" = "$again" ] || fail "The two passwords differ."
}

MIN_PASSWORD_LENGTH=12
DISK_MIB=16384
recipes=$(cd "$(dirname "$0")" && pwd)
umask 022
trap 'exit 1' HUP INT TERM
# One that came from the environment would be passed on to every program.
unset password again

out=
release=trixie
initrd=
packages=
desktop=
san=
plain=
compress=
password=
wants_password=
password_file=
locale=
keyboard=
timezone=
while [ $# -gt 0 ]; do
  argument=$1
  shift
  case $argument in
    --*=*) set -- "${argument#*=}" "$@"; argument=${argument%%=*} ;;
  esac
  case $argument in
    --release | --packages | --root-password-file | --locale | --keyboard | --timezone)
      [ -n "${1:-}" ] || fail "$argument needs a value." ;;
  esac
  case $argument in
    --release)
      check "$1" 'trixie|bookworm' "--release takes trixie or bookworm. Got: $1"
      release=$1; shift ;;
    --packages)
      check "$1" '[a-z0-9][a-z0-9+.-]+(,[a-z0-9][a-z0-9+.-]+)*' "--packages takes names with commas between them, such as gimp,vlc. Got: $1"
      packages=$packages,$1; shift ;;
    --desktop) desktop=yes; wants_password=yes ;;
    --san) san=yes ;;
    --plain) plain=yes ;;
    --ask-root-password) wants_password=yes ;;
    --root-password-file) wants_password=yes; password_file=$1; shift ;;
    --locale) locale=$1; shift ;;
    --keyboard) keyboard=$1; shift ;;
    --timezone) timezone=$1; shift ;;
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
  dracut-network) initrd=$initrd,dracut ;;
  *) fail "The initrd is made by initramfs-tools or dracut-network. Got: $initrd" ;;
esac

[ -n "$locale" ] || locale=$(host_setting /etc/default/locale LANG)
[ -n "$locale" ] || locale=$(host_setting /etc/locale.conf LANG)
case $locale in
  '' | C | C.* | POSIX) locale=C.UTF-8 ;;
  *)
    check "$locale" '[a-z]{2,3}_[A-Z]{2}(\.[A-Za-z0-9-]+)?' "--locale takes a name such as de_DE.UTF-8. Got: $locale"
    locale=${locale%%.*}.UTF-8
    packages=$packages,locales ;;
esac

[ -n "$keyboard" ] || keyboard=$(host_setting /etc/default/keyboard XKBLAYOUT):$(host_setting /etc/default/keyboard XKBVARIANT)
keyboard=${keyboard%:}
check "${keyboard:=us}" '[a-z]+(,[a-z]+)*(:[A-Za-z0-9_,-]+)?' "--keyboard takes a layout such as gb or ch:fr. Got: $keyboard"
[ "$keyboard" = us ] || packages=$packages,console-setup

[ -n "$timezone" ] || timezone=$(readlink /etc/localtime | sed -n 's|.*/zoneinfo/||p')
check "${timezone:=Etc/UTC}" '[A-Za-z0-9_+-]+(/[A-Za-z0-9_+-]+)*' "--timezone takes a name such as Europe/Berlin. Got: $timezone"
[ ! -d /usr/share/zoneinfo ] || [ -f "/usr/share/zoneinfo/$timezone" ] || fail "There is no time zone $timezone. See /usr/share/zoneinfo."

if [ -n "$password_file" ]; then
  [ -r "$password_file" ] && [ ! -d "$password_file" ] || fail "Cannot read the file $password_file."
  # Windows editors add a byte order mark and a carriage return.
  password=$(head -n 1 < "$password_file" | LC_ALL=C sed 's/^\xef\xbb\xbf//' | tr -d '\r')
elif [ -n "$wants_password" ]; then
  ask_password
fi
[ -z "$wants_password" ] || [ ${#password} -ge $MIN_PASSWORD_LENGTH ] ||
  fail "root's password needs at least $MIN_PASSWORD_LENGTH characters, since anyone who boots the image can read its hash."
[ -z "$password" ] || printf %s "$password" | LC_ALL=C.UTF-8 grep -qx '[[:print:]]*' ||
  fail "root's password has characters that nobody could type. If it is in a file, save that as UTF-8."

if [ -n "$desktop" ]; then
  . "$recipes/desktop.sh"
  packages=$packages,$DESKTOP_PACKAGES
  [ -n "$plain" ] || packages=$packages,mcpp
  # GRUB and dracut are set up for one ext4 file system.
  [ -n "$plain$san" ] || [ "$initrd" != initramfs-tools ] || compress=yes
fi
if [ -n "$compress" ]; then
  . "$recipes/compressed-disk.sh"
  packages=$packages,$COMPRESSED_PACKAGES
fi
if [ -n "$san" ]; then
  . "$recipes/san-disk.sh"
  check_san
  packages=$packages,$SAN_PACKAGES
fi

[ "$(id -u)" = 0 ] || fail "Run $0 as root, so that the image's files get their owners."
for program in mmdebstrap mke2fs debugfs; do
  command -v "$program" > /dev/null || fail "$program is missing. Install mmdebstrap and e2fsprogs."
done

mkdir -p "$out"
cd "$out"
# Outside the checkout: /proc is mounted in here during the build, and a tool that walked into it would reach every file.
work=$(mktemp -d "${TMPDIR:-/var/tmp}/glassdisk-debian.XXXXXX")
chmod 755 "$work"
root=$work/root
trap 'rm -rf --one-file-system "$work" debian.raw.part tools.raw.part' EXIT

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

echo 'add_dracutmodules+=" nbd "' > "$work/nbd.conf"
if [ "$release" = bookworm ] && [ "$initrd" != initramfs-tools ]; then
  # That dracut would bring the network up with systemd-networkd, under which it never connects an NBD root.
  printf '%s\n' 'omit_dracutmodules+=" systemd-networkd "' 'add_dracutmodules+=" network-legacy "' >> "$work/nbd.conf"
  packages=$packages,isc-dhcp-client
fi

# It reads none of this host's apt settings. A proxy in http_proxy serves the build, and is not stored.
mmdebstrap --variant=important --architectures=amd64 --components=main,non-free-firmware \
  --include=linux-image-amd64,systemd-sysv,udev,dbus,nbd-client,"$initrd",kmod,iproute2,e2fsprogs,libnss-myhostname"$packages" \
  ${desktop:+--include="$(browser_language_packages)"} \
  --setup-hook='install -D -m 644 -t "$1/etc/dracut.conf.d" "$1/../nbd.conf"' \
  --customize-hook='echo diskless > "$1/etc/hostname"; : > "$1/etc/resolv.conf"' \
  --customize-hook='cp "$1/../dns.service" "$1/etc/systemd/system/" && chroot "$1" systemctl enable dns.service' \
  --customize-hook='cd "$1/.." && APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get download hello' \
  "$release" "$root"

# dracut leaves nothing for dns.service, so the name servers come from the server's second initrd.
[ "$initrd" = initramfs-tools ] || ln -sf /run/glassdisk/resolv.conf "$root/etc/resolv.conf"

if [ -n "$password" ]; then
  # Each guess at this hash takes 128 MiB, eight times as much as at Debian's usual one.
  printf 'root:%s\n' "$password" | inside chpasswd --crypt-method YESCRYPT --sha-rounds 8
  sed -i '/^password.*pam_unix.so.*yescrypt/s/$/ rounds=8/' "$root/etc/pam.d/common-password"
else
  inside passwd --delete root
fi

if [ "$locale" != C.UTF-8 ]; then
  grep -E "^${locale%.*}(\.UTF-8)? UTF-8" "$root/usr/share/i18n/SUPPORTED" >> "$root/etc/locale.gen" || fail "Debian has no locale $locale."
  inside locale-gen
fi
echo "LANG=$locale" | put /etc/default/locale

[ -f "$root/usr/share/zoneinfo/$timezone" ] || fail "Debian has no time zone $timezone."
ln -sf "/usr/share/zoneinfo/$timezone" "$root/etc/localtime"
echo "$timezone" | put /etc/timezone

if [ "$keyboard" != us ]; then
  layout=${keyboard%%:*}
  variant=${keyboard#"$layout"}
  printf 'XKBMODEL="pc105"\nXKBLAYOUT="%s"\nXKBVARIANT="%s"\nXKBOPTIONS=""\n' "$layout" "${variant#:}" | put /etc/default/keyboard
  # With the wrong layout, root's password might be impossible to type.
  if inside ckbcomp -layout "$layout" -variant "${variant#:}" 2>&1 > /dev/null | grep 'Can not find' >&2; then
    fail "Debian has no keyboard $keyboard."
  fi
  inside setupcon --save-only
fi

# A machine that sleeps, or whose card is set up anew, loses its disk. A mask also holds for a package that comes later.
inside systemctl --quiet mask NetworkManager.service connman.service dhcpcd.service \
  sleep.target suspend.target hibernate.target hybrid-sleep.target suspend-then-hibernate.target
# Every machine would do these chores again after every boot, and write the result to the server.
inside systemctl --quiet mask apt-daily.timer apt-daily-upgrade.timer unattended-upgrades.service \
  man-db.timer plocate-updatedb.timer dpkg-db-backup.timer e2scrub_all.timer

[ -z "$desktop" ] || set_up_desktop
[ -z "$san" ] || set_up_san
[ -z "$compress" ] || set_up_compression
# Without these, systemd would make the caches of libraries and hardware again at every boot.
touch "$root/etc/.updated" "$root/var/.updated"
cp "$root"/boot/vmlinuz-* "$work/vmlinuz"
cp "$root"/boot/initrd.img-* "$work/initrd.img"

disks=debian.raw
if [ -n "$compress" ]; then
  make_compressed_disk "$work/debian.raw"
elif [ -n "$desktop" ]; then
  make_ext4 "$root" "$work/debian.raw" $DISK_MIB
  seal_machine_id "$work/debian.raw"
else
  make_ext4 "$root" "$work/debian.raw" $DISK_MIB
  # A group must be a change to the very same file system. A second mke2fs would move every block.
  (
    cd "$work"
    dpkg-deb --extract hello_*.deb hello
    cp --sparse=always debian.raw tools.raw
    printf 'cd /usr/bin\nwrite hello/usr/bin/hello hello\n' | debugfs -w -f - tools.raw > /dev/null
  )
  disks='debian.raw tools.raw'
fi

[ -z "$san" ] || for disk in $disks; do partition "$work/$disk"; done

# A disk gets its name only when it is whole.
for disk in $disks; do mv "$work/$disk" "$disk.part"; done
install -m 644 "$work/vmlinuz" "$work/initrd.img" .
for disk in $disks; do mv "$disk.part" "$disk"; done
echo "Built $PWD/debian.raw, with locale $locale, keyboard $keyboard and time zone $timezone."
[ -n "$password" ] || echo "root has no password. Set one on a draft before real use, or build with --ask-root-password."
