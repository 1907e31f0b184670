# The steps of `image prepare`. src/netboot/obstacles chooses among them, and appends the calls. The result runs as a
# group's script does, under the system's own kernel.

UNITS=/etc/systemd/system
HEADING='# Written by glassdisk image prepare.'

has() {
  command -v "$1" > /dev/null
}

# Writes its further arguments as the lines of the file $1.
put() {
  file=$1
  shift
  mkdir -p "${file%/*}"
  printf '%s\n' "$HEADING" "$@" > "$file"
}

# A mask also holds for a package that comes later.
mask() {
  mkdir -p $UNITS
  for unit; do ln -sf /dev/null "$UNITS/$unit"; done
}

# Takes Debian's names.
install_packages() {
  if has apt-get; then
    # An installer may have left its own medium among the sources. What matters is whether the packages are found.
    apt-get -o Acquire::Languages=none update || true
    apt-get install --yes --no-install-recommends -o Dpkg::Options::=--force-confold "$@"
    apt-get clean
  else
    dnf install --assumeyes $(printf '%s\n' "$@" | sed 's/^nbd-client$/nbd/; s/^perl-base$/perl-interpreter perl-Socket/
      s/^passwd$/shadow-utils/; s/^isc-dhcp-client$/dhcp-client/')
  fi
}

# Comes before the packages, so that an initrd which they make need not be made again. $1 is the syntax of its maker.
set_up_initrd() {
  maker=$1
  if [ "$maker" = debian ]; then
    put /etc/initramfs-tools/conf.d/zz-glassdisk MODULES=most RESUME=none
  else
    put /etc/dracut.conf.d/zz-glassdisk.conf 'hostonly="no"' 'hostonly_cmdline="no"' 'add_dracutmodules+=" nbd "'
  fi
  touch /run/glassdisk/initrd-set-up
}

remake_initrd() {
  release=$(uname -r)
  # dracut prefers NetworkManager and then systemd-networkd, which could not connect a root before dracut 103.
  if [ "$maker" = dracut ] && ! has NetworkManager && ! ls /usr/lib/dracut/modules.d/*/networkd-run.sh > /dev/null 2>&1; then
    printf '%s\n' 'omit_dracutmodules+=" systemd-networkd "' 'add_dracutmodules+=" network-legacy "' \
      >> /etc/dracut.conf.d/zz-glassdisk.conf
    touch /run/glassdisk/initrd-set-up
    install_packages isc-dhcp-client
  fi
  initrd=$(ls "/boot/initrd.img-$release" "/boot/initramfs-$release.img" "/boot/initrd-$release" 2> /dev/null | head -n 1)
  if [ -n "$initrd" ] && [ "$initrd" -nt /run/glassdisk/initrd-set-up ]; then return; fi
  echo 'Making the initrd.'
  if [ "$maker" = debian ]; then update-initramfs -u -k "$release"; else dracut --quiet --force --kver "$release" $initrd; fi
}

stop_unlocking() {
  sed -i 's/^[[:space:]]*[^#[:space:]]/# Not on a diskless machine: &/' /etc/crypttab
  touch /run/glassdisk/initrd-set-up
}

stop_swapping() {
  # It would find the swap partition that is no longer in fstab.
  mkdir -p /etc/systemd/system-generators
  ln -sf /dev/null /etc/systemd/system-generators/systemd-gpt-auto-generator
}

stop_network_managers() {
  mask NetworkManager.service NetworkManager-wait-online.service systemd-networkd.service systemd-networkd.socket \
    systemd-networkd-wait-online.service connman.service connman-wait-online.service dhcpcd.service wicked.service \
    networking.service ifup@.service
  # The guest's own name server is mounted over the file.
  umount "$(readlink -f /etc/resolv.conf)"
  ln -sf /run/glassdisk/resolv.conf /etc/resolv.conf
}

stop_sleeping() {
  mask sleep.target suspend.target hibernate.target hybrid-sleep.target suspend-then-hibernate.target
  put /etc/systemd/logind.conf.d/glassdisk.conf '[Login]' HandleLidSwitch=ignore HandleSuspendKey=ignore
}

stop_updating() {
  mask apt-daily.timer apt-daily-upgrade.timer unattended-upgrades.service packagekit.service \
    dnf-automatic.timer dnf-automatic-install.timer dnf5-automatic.timer dnf-makecache.timer
}

forget_host_keys() {
  rm -f /etc/ssh/ssh_host_*
  put $UNITS/ssh-host-keys.service '[Unit]' "Description=Make this machine's SSH host keys" \
    'Before=ssh.service sshd.service' '[Service]' Type=oneshot 'ExecStart=/usr/bin/ssh-keygen -A'
  for server in ssh sshd; do put $UNITS/$server.service.d/host-keys.conf '[Unit]' Wants=ssh-host-keys.service; done
}

forget_machine_id() {
  # Without the file, systemd would take each boot for the first, and ask questions.
  : > /etc/machine-id
  [ ! -d /var/lib/dbus ] || ln -sf /etc/machine-id /var/lib/dbus/machine-id
}
