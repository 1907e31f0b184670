# Makes an account for the person $1, and mounts their home disk $2. systemd runs this before anyone can log in.
set -eu
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
person=$1 device=$2
# Everyone has this id, since a machine has one person at a time. Distributions give it to no account of their own.
id=60100

trap 'echo "glassdisk: The home disk of $person cannot be used. Tell an administrator." >&2; sleep 20' EXIT

# A persistent system has the account from the last time.
login=$(getent passwd $id | cut -d: -f1)
if [ -z "$login" ]; then
  login=$person
  # useradd refuses a number, and the person must not become an account that the system has.
  case $login in [0-9]*) login=u$login ;; esac
  if getent passwd "$login" > /dev/null || getent group "$login" > /dev/null; then login=person$id; fi
  getent group $id > /dev/null || groupadd --gid $id "$login"
  useradd --uid $id --gid $id --no-create-home --no-log-init --home-dir "/home/$login" --shell /bin/bash \
    --key UID_MAX=$id "$login"
fi
home=/home/$login

# A status below 4 means that the file system is sound, or has been mended.
if command -v e2fsck > /dev/null; then e2fsck -p "$device" >&2 || [ $? -lt 4 ]; fi
mkdir -p "$home"
mount -t ext4 -o nosuid,nodev,discard "$device" "$home"
resize2fs "$device" > /dev/null 2>&1 || true
# Root owns a new file system until it has been filled.
if [ "$(stat -c %u "$home")" = 0 ]; then
  [ ! -d /etc/skel ] || cp -RT /etc/skel "$home"
  chmod 700 "$home"
  chown -R $id:$id "$home"
  sync -f "$home"
fi
! selinuxenabled 2> /dev/null || restorecon -R "$home"

echo "LOGIN=$login" > /run/glassdisk/login
. /run/glassdisk/desktops.sh
trap - EXIT
