# The disk of `debian.sh --san`, which starts by itself from iSCSI under BIOS and UEFI. That script reads this file, and
# supplies $root, $work, $initrd, fail, put, inside and write_at. No loop device is needed.

SAN_PACKAGES=open-iscsi,grub-pc-bin,grub-efi-amd64-bin
SAN_LABEL=diskless-root
# The first MiB has the partition table and GRUB for BIOS. The EFI system partition fills the rest up to here.
ROOT_START_MIB=64
# As long as an NBD machine waits for its server.
SERVER_WAIT_SECONDS=3600

check_san() {
  [ "$initrd" = initramfs-tools ] || fail "--san needs an initrd that is made by initramfs-tools."
  for program in sfdisk mkfs.vfat mcopy; do
    command -v "$program" > /dev/null || fail "$program is missing. For --san, install fdisk, dosfstools and mtools."
  done
}

set_up_san() {
  # GRUB follows the links that Debian keeps to its newest kernel. Whoever could edit the entry would become root.
  put /boot/grub/grub.cfg << END
set superusers=""
set timeout=0
menuentry Debian --unrestricted {
  linux /vmlinuz root=LABEL=$SAN_LABEL rw rootflags=errors=panic panic=10 iscsi_auto quiet console=ttyS0 console=tty0
  initrd /initrd.img
}
END
  # All modules are built in. An empty device in the prefix is the disk from which GRUB was loaded.
  modules='part_msdos ext2 normal linux gzio'
  inside grub-mkimage -O i386-pc -p '(,msdos2)/boot/grub' -o /tmp/core.img biosdisk $modules
  inside grub-mkimage -O x86_64-efi -p '(,msdos2)/boot/grub' -o /tmp/BOOTX64.EFI all_video $modules
  mv "$root/tmp/core.img" "$root/tmp/BOOTX64.EFI" "$work"

  # The initrd logs in, and iscsid logs in again after an outage. Requests fail once this timeout has passed.
  sed -i "s/^\(node.session.timeo.replacement_timeout =\).*/\1 $SERVER_WAIT_SECONDS/" "$root/etc/iscsi/iscsid.conf"

  put /etc/systemd/system/ibft-hostname.service << 'END'
[Unit]
Description=Use the host name that iPXE was given
ConditionPathExists=/sys/firmware/ibft/ethernet0/hostname
DefaultDependencies=no
Before=sysinit.target

[Service]
Type=oneshot
ExecStart=/bin/hostname --file /sys/firmware/ibft/ethernet0/hostname

[Install]
WantedBy=sysinit.target
END
  inside systemctl --quiet enable iscsid.service ibft-hostname.service

  mkfs.vfat -C "$work/efi.raw" $(((ROOT_START_MIB - 1) * 1024)) > /dev/null
  mmd -i "$work/efi.raw" ::EFI ::EFI/BOOT
  mcopy -i "$work/efi.raw" "$work/BOOTX64.EFI" ::EFI/BOOT
}

# Replaces the file system in the file $1 with a disk that has it as partition 2. Every such disk begins alike.
partition() {
  e2label "$1" "$SAN_LABEL"
  if [ ! -e "$work/start.raw" ]; then
    truncate --size $((ROOT_START_MIB * 1048576 + $(stat -c %s "$1"))) "$work/start.raw"
    # boot.img loads GRUB from the sector after it.
    head -c 440 "$root/usr/lib/grub/i386-pc/boot.img" | write_at 0 "$work/start.raw"
    printf 'label: dos\n1MiB,%sMiB,ef\n%sMiB,,83,*\n' $((ROOT_START_MIB - 1)) $ROOT_START_MIB |
      sfdisk --quiet --wipe never "$work/start.raw"
    write_at 512 "$work/start.raw" < "$work/core.img"
    write_at 1M "$work/start.raw" < "$work/efi.raw"
  fi
  cp --sparse=always "$work/start.raw" "$work/whole.raw"
  write_at ${ROOT_START_MIB}M "$work/whole.raw" < "$1"
  mv "$work/whole.raw" "$1"
}
