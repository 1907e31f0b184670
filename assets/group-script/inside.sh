# Makes the system fit for installing software, runs the group's script in it, and leaves the status in a file.
set -e
cd /run/glassdisk

mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs udev /dev
mkdir -p /dev/pts /dev/shm /run/lock
mount -t devpts devpts /dev/pts
mount -t tmpfs tmpfs /dev/shm
# The initrd does not know the root's options, such as compression. Not every fstab names a root that can be found.
mount -o remount,rw / 2> /dev/null || true
# A /boot or a /var of its own.
[ ! -f /etc/fstab ] || mount --all --types noswap,nfs,nfs4,cifs --test-opts no_netdev

# QEMU's name server, over the system's own file. That may be missing, or be a link into /run.
resolver=$(readlink -m /etc/resolv.conf)
echo 'nameserver 10.0.2.3' > resolv.conf
made=
[ -e "$resolver" ] || { mkdir -p "${resolver%/*}"; : > "$resolver"; made=yes; }
mount --bind resolv.conf "$resolver"
if command -v ip > /dev/null; then
  ip link set lo up
  # The initrd may have no network.
  if [ -z "$(ip route list default)" ]; then
    card=$(ls /sys/class/net | grep -m 1 '^e')
    printf 'link set %s up\naddress add 10.0.2.15/24 dev %s\nroute add default via 10.0.2.2\n' "$card" "$card" | ip -batch -
  fi
fi

set -a
HOME=/root LANG=C.UTF-8 DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1
. ./environment
set +a

# A shell stops at the first command that fails. Otherwise a failed install would be published.
shell=$(sed -nE '1{/^#!/!s|.*|sh|p; s,^#! *(/usr)?/bin/(env +)?((ba|da)?sh) *$,\3,p}' script)
chmod +x script
cd /
umask 022
grep -qs '^[0-9a-f]\{32\}' /etc/machine-id && had_id=yes || had_id=
kernels=$(echo /boot/vmlinuz-*)
status=0
touch /run/glassdisk/began
${shell:+$shell -e} /run/glassdisk/script || status=$?

# A kernel's package takes this for a container, and leaves GRUB's menu alone. The server would go on booting the old one.
if [ $status = 0 ] && [ "$kernels" != "$(echo /boot/vmlinuz-*)" ] && [ -f /boot/grub/grub.cfg ]; then
  ! command -v update-grub > /dev/null || update-grub || status=$?
fi

kill -KILL -1 2> /dev/null || true
umount --lazy "$resolver" 2> /dev/null || true
[ -z "$made" ] || [ -s "$resolver" ] || rm -f "$resolver"
# An upgrade of systemd or of the SSH server makes these anew, and every machine would then share them.
[ -n "$had_id" ] || [ ! -s /etc/machine-id ] || truncate --size 0 /etc/machine-id 2> /dev/null || true
[ ! -e /etc/systemd/system/ssh-host-keys.service ] || rm -f /etc/ssh/ssh_host_*
# Packages have seen to their own caches. systemd would otherwise make those again, on every machine at every boot.
[ ! -d /lib/systemd ] || touch /etc/.updated /var/.updated
# No SELinux policy is loaded here, so new files have no labels, and the system would refuse them.
policy=/etc/selinux/$(sed -n 's/^SELINUXTYPE=//p' /etc/selinux/config 2> /dev/null || true)/contexts/files/file_contexts
if [ -f "$policy" ] && [ $status = 0 ]; then
  find /boot /etc /opt /root /usr /var -cnewer /run/glassdisk/began | setfiles -F -f - "$policy" || status=$?
fi
sync
# Without this, the group would keep the blocks of every file that the script has deleted.
[ $status != 0 ] || fstrim --all > /dev/null 2>&1 || true
echo $status > /run/glassdisk/status
