# Runs a group's script from the initrd, in the system that is mounted at $1. That system is never started, so it gets
# no machine id, logs or host keys that every machine would then share.
# The second serial port carries the script's output, and the third says that it has started, and how it ended.

root=$1
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
# dracut leaves chroot out. The system's own needs only the C library, which the initrd has.
chroot=$(PATH=$PATH:$root/usr/sbin:$root/usr/bin && command -v chroot)

run() {
  mount -t tmpfs -o mode=755 tmpfs "$root/run" || return
  mkdir "$root/run/glassdisk"
  for file in inside.sh script environment; do cat "/glassdisk/$file" > "$root/run/glassdisk/$file" || return; done
  # The old one may name disks that are not here.
  [ ! -e /glassdisk/fstab ] || cat /glassdisk/fstab > "$root/etc/fstab" || return
  # The kernel looks for drivers in the initrd, which may lack those for the system's other file systems.
  printf '#!/bin/sh\nexport PATH=%s\nexec %s %s modprobe "$@"\n' "$PATH" "$chroot" "$root" > "$root/run/glassdisk/modprobe"
  "$chroot" "$root" chmod +x /run/glassdisk/modprobe
  echo "$root/run/glassdisk/modprobe" > /proc/sys/kernel/modprobe
  # The namespaces take with them every process and mount that the script leaves.
  "$chroot" "$root" env -i PATH="$PATH" unshare --mount --pid --fork sh /run/glassdisk/inside.sh < /dev/null
  read -r status < "$root/run/glassdisk/status" || return
  umount "$root/run"
  umount "$root/usr" 2> /dev/null
  umount "$root" && echo "status $status" > /glassdisk/outcome
}

echo started > /dev/ttyS2
echo failed > /glassdisk/outcome
# Through a pipe, so that no program takes the port for a terminal and waits for a key.
run 2>&1 | cat > /dev/ttyS1
cat /glassdisk/outcome > /dev/ttyS2
# The host ends the machine.
while :; do sleep 60; done
