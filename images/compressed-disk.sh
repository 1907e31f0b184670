# The disk of `debian.sh --desktop`, which crosses the cable compressed: Btrfs with zstd, and a small initrd. /boot is an
# ext4 partition, since its files are compressed already. debian.sh reads this file, and supplies $root, $work,
# $release, $DISK_MIB, put, inside, make_ext4 and write_at. No loop device is needed, and the host need not know Btrfs.

COMPRESSED_PACKAGES=btrfs-progs,xz-utils
BOOT_MIB=512
# Level 15 would save 6% more, and take 15 times as long.
ZSTD_LEVEL=6
# Btrfs compresses in pieces of this size, and sends a whole piece for any part of it.
READ_AHEAD_KIB=128

set_up_compression() {
  # With plain "compress", Btrfs gives up on a file whose start does not shrink. Times of access would only be writes.
  put /etc/fstab << END
PARTLABEL=diskless-root / btrfs noatime,compress-force=zstd:$ZSTD_LEVEL 0 0
PARTLABEL=diskless-boot /boot ext4 noatime 0 0
END

  # This does the work of seal_machine_id. mkfs.btrfs cannot make a file immutable, but can make a folder read-only.
  put /etc/sealed/machine-id < /dev/null
  ln -sf sealed/machine-id "$root/etc/machine-id"

  # These settings hold for the initrd of every later kernel too. It keeps the drivers for a PC's cards and keyboards.
  printf 'MODULES=netboot\nCOMPRESS=xz\nRESUME=none\n' | put /etc/initramfs-tools/conf.d/diskless
  # The script of a group runs on a virtio disk.
  echo virtio_blk | put /usr/share/initramfs-tools/modules.d/diskless
  put_initrd_script hooks/trim << 'END'
# Every machine loads the initrd at every boot. So this leaves out other file systems, and the cards of data centres.
. /usr/share/initramfs-tools/hook-functions
# Debian 13 would copy the drivers that nbd-client asks for after this hook.
if command -v apply_add_modules > /dev/null; then apply_add_modules || exit; fi
# The system has this list of the names and quirks of devices too.
rm -f "$DESTDIR/usr/lib/udev/hwdb.bin"
cd "$DESTDIR/lib/modules/$version/kernel" || exit 0
rm -rf fs/f2fs fs/isofs fs/jfs fs/lockd fs/nfs fs/reiserfs fs/udf fs/xfs net/sunrpc drivers/infiniband
cd drivers/net/ethernet || exit 0
rm -rf broadcom/bnx2x broadcom/bnxt brocade cavium chelsio cisco emulex huawei intel/i40e intel/iavf intel/ice \
  mellanox netronome pensando qlogic sfc
END
  # Btrfs reads 4 MiB ahead by itself. A file keeps the value with which it was opened, so this must come before init.
  put_initrd_script scripts/local-bottom/read-ahead << END
for setting in /sys/class/bdi/btrfs-*/read_ahead_kb; do
  [ ! -e "\$setting" ] || echo $READ_AHEAD_KIB > "\$setting"
done
END
  inside update-initramfs -u
}

put_initrd_script() {
  { printf '#!/bin/sh\n[ "$1" != prereqs ] || exit 0\n' && cat; } | put "/etc/initramfs-tools/$1"
  chmod 755 "$root/etc/initramfs-tools/$1"
}

# Writes the disk to the file $1, and empties the system's /boot.
make_compressed_disk() {
  tools=$root
  if [ "$release" = bookworm ]; then
    # Its mkfs.btrfs cannot compress, so Debian 13's is unpacked. That is not installed anywhere.
    tools=$work/tools
    mmdebstrap --quiet --variant=extract --architectures=amd64 --include=btrfs-progs,fdisk \
      --keyring="$root/usr/share/keyrings/debian-archive-keyring.gpg" trixie "$tools"
  fi
  # The GPT takes a MiB at each end.
  root_mib=$((DISK_MIB - BOOT_MIB - 2))
  truncate --size ${DISK_MIB}M "$1"
  tool sfdisk --quiet "$1" << END
label: gpt
start=1MiB, size=${BOOT_MIB}MiB, name=diskless-boot
size=${root_mib}MiB, name=diskless-root, type=4f68bce3-e8cd-4db1-96e7-fbcaf984b709
END

  make_ext4 "$root/boot" "$work/boot.raw" $BOOT_MIB
  write_at 1M "$1" < "$work/boot.raw"
  find "$root/boot" -mindepth 1 -delete

  echo 'Compressing the system, which takes some minutes.'
  truncate --size ${root_mib}M "$work/root.raw"
  # A second copy of the metadata would go to the same server. A node is read whole, for the sake of one file in it.
  tool mkfs.btrfs --quiet --metadata single --nodesize 4096 --compress zstd:$ZSTD_LEVEL \
    --rootdir "$root" --subvol ro:etc/sealed "$work/root.raw"
  write_at $((1 + BOOT_MIB))M "$1" < "$work/root.raw"
  rm "$work/root.raw"
}

# Runs one of Debian 13's programs, with its own libraries.
tool() {
  libraries=$tools/usr/lib/x86_64-linux-gnu
  program=$tools/usr/sbin/$1
  shift
  "$libraries/ld-linux-x86-64.so.2" --library-path "$libraries" "$program" "$@"
}
