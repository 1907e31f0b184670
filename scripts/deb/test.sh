#!/bin/sh
# Boots a fresh Debian 13 in a container without a network, and has inside.sh try the package there.
# Usage: test.sh [PACKAGE]. Without one, it builds the package first.
set -eu
fail() { echo "$1" >&2; exit 1; }
[ "$(id -u)" = 0 ] || fail 'Only root can boot the container that tests the Debian package.'
hash mmdebstrap systemd-nspawn || fail 'Run: apt install mmdebstrap systemd-container'
HERE=$(dirname "$0")
WORK=$(mktemp -d)
trap 'rm -rf --one-file-system "$WORK"' EXIT
trap 'exit 1' INT TERM
umask 022
chmod 755 "$WORK"
mkdir "$WORK/test"
if [ $# = 0 ]; then sh "$HERE/build.sh" "$WORK/test"; else cp "$1" "$WORK/test"; fi
cp "$HERE/inside.sh" "$WORK/test"

# The package's dependencies are only downloaded, so that apt installs them in the running system.
mmdebstrap --variant=apt --include=systemd-sysv,dbus,man-db --dpkgopt=force-unsafe-io --skip=cleanup/apt \
  --customize-hook="copy-in '$WORK/test' /" \
  --chrooted-customize-hook='env -u APT_CONFIG apt-get install -qq --download-only --install-recommends /test/*.deb' \
  trixie "$WORK/root"
rm -f "$WORK/root/etc/apt/apt.conf.d/00mmdebstrap"
cat > "$WORK/root/etc/systemd/system/test.service" << 'END'
[Unit]
Requires=multi-user.target
After=multi-user.target
SuccessAction=exit
FailureAction=exit

[Service]
Type=oneshot
ExecStart=/bin/bash /test/inside.sh
StandardOutput=file:/test/log
TimeoutStartSec=20min
END

systemd-nspawn --quiet --directory="$WORK/root" --register=no --keep-unit --private-network --timezone=off \
  --console=passive --boot systemd.unit=test.service > "$WORK/console" 2>&1 < /dev/null || cat "$WORK/console"
cat "$WORK/root/test/log"
[ -e "$WORK/root/test/passed" ] || fail 'Debian 13, package: failed.'
echo 'Debian 13, package: passed.'
