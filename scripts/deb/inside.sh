#!/bin/bash
# Installs, upgrades and removes the package as an administrator would. test.sh runs this in its container.
set -Eeuo pipefail
trap 'echo "Failed at line $LINENO: $BASH_COMMAND"; journalctl --no-pager -n 30 -u glassdisk -u dnsmasq' ERR
export DEBIAN_FRONTEND=noninteractive HOME=/root
cd /test
ADDRESS=192.0.2.1
step() { printf '\n== %s\n' "$1"; }
apt() {
  apt-get -qq -y -o Dpkg::Use-Pty=0 "$@" > apt.log 2>&1 || { cat apt.log; false; }
  grep glassdisk apt.log
}
pid() { systemctl show --value --property=MainPID glassdisk; }
runs() { grep -qa "$1/dist/cli/bin.cjs" "/proc/$(pid)/cmdline"; }
has() { grep -e "$1" > /dev/null; }
soon() { for _ in $(seq 600); do "$@" 2> /dev/null && return; sleep 0.1; done; "$@"; }
disk_is_intact() { qemu-io -f raw -c 'read -q -P 1 0 64k' -c 'read -q -P 2 64k 64k' "nbd://$ADDRESS/pc1"; }

step 'A first installation'
apt install ./glassdisk_*.deb
test -z "$(type -P cc g++ make npm || true)"
test "$(pid)" = 0
ip link add eth0 up type veth peer name room
ip link set room up
ip address add $ADDRESS/24 dev eth0
mkdir /backup
echo 'correct horse' | glassdisk install $ADDRESS --cache 64M --backup /backup/glassdisk
runs /usr/lib/glassdisk
test ! -e /etc/systemd/system/glassdisk.service
systemctl is-enabled glassdisk.service glassdisk-backup.timer
ls -L /usr/lib/ipxe/snponly.efi /usr/lib/glassdisk/docs/lab/README.md /usr/lib/glassdisk/images/debian.sh
man glassdisk | has 'glassdisk machine enrol'
(. /usr/share/bash-completion/completions/glassdisk && complete -p glassdisk)
NODE_EXTRA_CA_CERTS=/etc/glassdisk/cert.pem node --input-type=module -e "
  for (const path of ['', 'dashboard/main.js', 'preact/hooks.js', 'uplot.js', 'metrics'])
    assert([200, 401].includes((await fetch('https://$ADDRESS:10810/' + path)).status), path);"
# Some modules are loaded only on demand, and the package leaves files out.
(cd /usr/lib/glassdisk && node --input-type=module -e "
  for (const name of Object.keys(JSON.parse(fs.readFileSync('package.json')).dependencies)) await import(name);")

step 'An upgrade, while a machine runs'
glassdisk disk create pc1 --blank 1M --allow $ADDRESS
mkfifo commands
qemu-io --image-opts "driver=nbd,host=$ADDRESS,export=pc1,reconnect-delay=120" < commands > machine.log &
machine=$!
exec 3> commands
echo 'write -P 1 0 64k' >&3
soon grep -q wrote machine.log
dpkg-deb --raw-extract glassdisk_*.deb newer
sed -i 's/^Version: .*/&.1/' newer/DEBIAN/control
dpkg-deb -Znone --build newer newer.deb
before=$(pid)
apt install ./newer.deb 3>&-
runs /usr/lib/glassdisk
test "$(pid)" != "$before"
echo 'write -P 2 64k 64k' >&3
exec 3>&-
wait $machine
disk_is_intact

step 'Removing it, and installing it again'
apt remove glassdisk
test "$(pid)" = 0
test ! -e /usr/lib/glassdisk
test -e /etc/glassdisk.yaml
apt install ./newer.deb
glassdisk install $ADDRESS
disk_is_intact

step 'Purging it'
apt purge glassdisk
test -z "$(find /etc -name '*glassdisk*')"
test -n "$(ls /backup/glassdisk)"

step 'An installation as npm leaves it, which the package leaves alone'
NPM=/usr/local/lib/node_modules/glassdisk
mkdir -p $NPM
cp -a newer/usr/lib/glassdisk/. $NPM
ln -s $NPM/dist/cli/bin.cjs /usr/local/bin/glassdisk
hash -r
glassdisk install $ADDRESS --cache 64M --backup /backup/glassdisk
runs $NPM
before=$(pid)
apt install ./newer.deb
apt purge glassdisk
test "$(pid)" = "$before"
test -e /etc/glassdisk.yaml
disk_is_intact

step 'Taking over from npm'
apt install ./newer.deb
/usr/bin/glassdisk install $ADDRESS 2>&1 | tee install.log
has 'npm uninstall' < install.log
rm -r $NPM /usr/local/bin/glassdisk
hash -r
runs /usr/lib/glassdisk
test -z "$(find /etc/systemd -name 'glassdisk*' -xtype l)"
systemctl is-enabled glassdisk.service glassdisk-backup.timer
systemctl start glassdisk-backup.service
disk_is_intact
glassdisk install $ADDRESS --no-backup
test "$(systemctl show --value --property=UnitFileState glassdisk-backup.timer)" = disabled

touch passed
