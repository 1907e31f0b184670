#!/bin/sh
# `npm run deb [-- FOLDER]`: builds the Debian package and has lintian check it. That happens in a Debian 13 that is then
# thrown away, since SQLite's module must be compiled for that release's Node, whatever this host has.
set -eu
cd "$(dirname "$0")/../.."
fail() { echo "$1" >&2; exit 1; }
command -v mmdebstrap > /dev/null || fail 'mmdebstrap is missing. Run: apt install mmdebstrap'
OUT=$(realpath -- "${1:-.}")
[ -d "$OUT" ] || fail "There is no folder $OUT."

WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
trap 'exit 1' INT TERM
# Without root, mmdebstrap reads these files under another user id.
umask 022
chmod 755 "$WORK"
source=$WORK/package

tar -xzf "$WORK/$(npm pack --ignore-scripts --loglevel=error --pack-destination "$WORK" | tail -n 1)" -C "$WORK"
cp -r debian package-lock.json "$source"
# The optional modules are prebuilt programs that glassdisk does not use.
(cd "$source" && npm ci --omit=dev --omit=optional --ignore-scripts --loglevel=error)
npx tsx scripts/deb/generate.ts "$source"
chmod -R a+rX "$source"

mmdebstrap --variant=buildd --format=null --include=debhelper,libnode-dev,lintian,node-gyp,nodejs \
  --dpkgopt=force-unsafe-io \
  --customize-hook='mkdir "$1/build" "$1/built"' \
  --customize-hook="copy-in '$source' /build" \
  --chrooted-customize-hook='cd /build/package && env -i PATH=/usr/bin:/usr/sbin LANG=C.UTF-8 sh -ec "
    dpkg-buildpackage --build=binary --no-sign
    lintian --allow-root --fail-on error ../*.changes
    mv ../*.deb /built"' \
  --customize-hook="sync-out /built '$WORK'" \
  trixie
# So that glassdisk_*.deb names one file.
rm -f "$OUT"/glassdisk_*.deb
mv "$WORK"/glassdisk_*.deb "$OUT"
ls "$OUT"/glassdisk_*.deb
