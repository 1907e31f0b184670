#!/bin/sh
# Usage: record-sessions.sh FOLDER TRACE [SESSION...]
# Plays the sessions of record-sessions.ts in QEMU, two at a time, and writes their requests to TRACE. If FOLDER has no
# image, it first builds the recipe's desktop there, with the sessions' programs. It needs what the boot test needs.
set -eu
[ $# -ge 2 ] || { sed -n 's/^# Usage/Usage/p' "$0" >&2; exit 1; }
images=$(cd "$(dirname "$0")" && pwd)
build=$(realpath -m "$1")
trace=$(realpath "$2")
shift 2

[ -f "$build/debian.raw" ] || echo boot-test-root |
  sh "$images/debian.sh" --locale C.UTF-8 --keyboard us --timezone Etc/UTC --desktop --root-password-file /dev/stdin \
    --packages libreoffice-writer,libreoffice-calc,libreoffice-impress,libreoffice-gtk3,gimp,inkscape,vlc,geany,xdotool "$build"

cd "$images/.."
exec unshare --map-root-user --net sh -c 'ip link set lo up && exec node --import tsx images/record-sessions.ts "$@"' - "$build" "$trace" "$@"
