# Makes an account for the person $1 with the id $3, and mounts their home disk $2. systemd runs this before anyone can
# log in. The plug may be pulled at any point, so each change of id is finished by the step that shows it as done.
set -eu
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
person=$1 device=$2 id=$3
# Distributions give this id to no account of their own. Earlier releases gave it to everyone.
SPARE_ID=60100
# Owns a home whose files are on their way to another id.
NOBODY=65534
RECORD=/var/lib/glassdisk/login

trap 'echo "glassdisk: The home disk of $person cannot be used. Tell an administrator." >&2; sleep 20' EXIT

# Prints the names that have the id $1 in the files that follow. An account in the school's directory is the person's own.
names_of() {
  number=$1
  shift
  grep -h "^[^:]*:[^:]*:$number:" "$@" | cut -d: -f1
}

# Gives the person what $old has below the folder $1. The files of their containers keep their other ids.
hand_over() {
  find "$1" -xdev -mindepth 1 -uid "$old" \( -gid "$old" -exec chown -h "$id:$id" {} + -o -exec chown -h "$id" {} + \)
}

# A persistent system has the account from the last time.
login=$(cat $RECORD 2> /dev/null || true)
[ -n "$login" ] || login=$(names_of $SPARE_ID /etc/passwd)
# The person must not become an account that the system has, by its id or by its name.
if names_of "$id" /etc/passwd /etc/group | grep -qvxF "$login"; then
  echo "glassdisk: This system uses the id $id itself, so $person gets $SPARE_ID." >&2
  id=$SPARE_ID
fi
if [ -z "$login" ]; then
  login=$person
  # useradd refuses a number.
  case $login in [0-9]*) login=u$login ;; esac
  if getent passwd "$login" > /dev/null || getent group "$login" > /dev/null; then login=person$id; fi
fi
if [ ! -s $RECORD ]; then
  mkdir -p ${RECORD%/*}
  echo "$login" > $RECORD
  sync $RECORD ${RECORD%/*}
fi
home=/home/$login

getent group "$login" > /dev/null || groupadd --non-unique --gid "$id" "$login"
getent passwd "$login" > /dev/null ||
  useradd --non-unique --uid "$id" --gid "$login" --no-create-home --no-log-init --home-dir "$home" --shell /bin/bash \
    --key UID_MAX="$id" "$login"
old=$(id -u "$login")
if [ "$old:$(id -g "$login")" != "$id:$id" ]; then
  findmnt -lno TARGET -t ext4,btrfs,xfs | while read -r top; do hand_over "$top"; done
  sync
  groupmod --non-unique --gid "$id" "$login"
  usermod --non-unique --uid "$id" --gid "$id" "$login"
fi

# A status below 4 means that the file system is sound, or has been mended.
if command -v e2fsck > /dev/null; then e2fsck -p "$device" >&2 || [ $? -lt 4 ]; fi
mkdir -p "$home"
mount -t ext4 -o nosuid,nodev,discard "$device" "$home"
resize2fs "$device" > /dev/null 2>&1 || true
old=$(stat -c %u "$home")
if [ "$old" != "$id" ]; then
  # Root owns a new file system until it has been filled.
  if [ "$old" = 0 ]; then
    [ ! -d /etc/skel ] || cp -RT /etc/skel "$home"
    chmod 700 "$home"
    sync -f "$home"
  fi
  chown $NOBODY "$home"
  sync -f "$home"
  case $old in
    0 | "$NOBODY") find "$home" -mindepth 1 -exec chown -h "$id:$id" {} + ;;
    *) hand_over "$home" ;;
  esac
  sync -f "$home"
  chown "$id:$id" "$home"
fi
! selinuxenabled 2> /dev/null || restorecon -R "$home"

echo "LOGIN=$login" > /run/glassdisk/login
. /run/glassdisk/password.sh
. /run/glassdisk/desktops.sh
trap - EXIT
