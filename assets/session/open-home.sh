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

echo "LOGIN=$login" > /run/glassdisk/login
if [ -d /etc/lightdm ]; then
  # LightDM reads this file last, and a section for one seat beats that for all. So each section gets the last word here.
  conf=/etc/lightdm/lightdm.conf
  touch $conf
  {
    # A persistent system has these lines from the last time. grep ends an unfinished line.
    sed '/^# glassdisk: from here/,/^# glassdisk: to here/d' $conf | grep '' || true
    # With X's key outside the home, someone whose home is full can still get in to delete files.
    printf '%s\n' '# glassdisk: from here, written at each sign-in' '[LightDM]' user-authority-in-system-dir=true
    echo '[Seat:*]' |
      grep -hso '^\s*\[Seat[^]]*\]' - $conf /etc/lightdm/lightdm.conf.d/*.conf /etc/xdg/lightdm/lightdm.conf.d/*.conf \
        /usr/share/lightdm/lightdm.conf.d/*.conf /usr/local/share/lightdm/lightdm.conf.d/*.conf |
      tr -d ' \t' | sort -u | while read -r seat; do
      printf '%s\n' "$seat" "autologin-user=$login" autologin-user-timeout=0 autologin-guest=false \
        autologin-in-background=false 'session-cleanup-script=systemctl reboot'
    done
    echo '# glassdisk: to here'
  } > $conf.new
  mv $conf.new $conf
fi
trap - EXIT
