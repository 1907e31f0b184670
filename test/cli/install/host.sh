#!/bin/sh
# Turns new namespaces into a host to install on, with its own /etc and the address 192.0.2.1, and then waits.
# Usage: host.sh CHECKOUT NODE SCRATCH
set -e
mkdir "$3/etc" "$3/opt" "$3/opt/glassdisk" "$3/opt/bin"
touch "$3/opt/bin/node"
mount --rbind "$1" "$3/opt/glassdisk"
mount --bind "$2" "$3/opt/bin/node"
cp "$1/test/cli/install/systemctl.sh" "$3/opt/bin/systemctl"
# The namespace has only one user id to give.
printf '#!/bin/sh\necho glassdisk:x:0:0::/nonexistent:/bin/false >> /etc/passwd\n' > "$3/opt/bin/useradd"
printf '#!/bin/sh\nfor unit; do :; done\ncat "/run/units/${unit#--unit=}.log"\n' > "$3/opt/bin/journalctl"
chmod 755 "$3/opt" "$3/opt/bin/systemctl" "$3/opt/bin/useradd" "$3/opt/bin/journalctl"
mkdir -p "$3/etc/systemd/system" "$3/etc/dnsmasq.d"
echo root:x:0:0::/root:/bin/sh > "$3/etc/passwd"
mount --bind "$3/etc" /etc
mount --rbind "$3/opt" /opt
for folder in /run /var/lib /mnt; do mount -t tmpfs none $folder; done
mkdir -p /run/systemd/system /run/units
ip link add eth0 type veth peer name room
ip address add 192.0.2.1/24 dev eth0
for device in lo eth0 room; do ip link set $device up; done
echo ready
exec sleep infinity
