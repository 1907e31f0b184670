# Reaches the machine's screens from outside any session. Other scripts read this file.

# Calls a method on the session bus of the user with the id $1.
call_as() (
  user=$1
  shift
  timeout 20 setpriv --reuid "$user" --regid "$(id -g "$user")" --clear-groups \
    busctl --address "unix:path=/run/user/$user/bus" "$@" 2> /dev/null
)

has_desktop() {
  for socket in /tmp/.X11-unix/X* /run/user/*/wayland-*; do [ ! -e "$socket" ] || return 0; done
  return 1
}

# Shows the title $1 and the text $2 on consoles, terminals and desktops. Fails if there is a desktop that did not take it.
warn() {
  # wall finds nobody on a system that has neither utmp nor logind's sessions.
  for name in $(printf '%s\n' tty0 $(cat /sys/class/tty/console/active) | sort -u) $(cd /dev && echo pts/[0-9]*); do
    # A terminal that has been paused takes nothing.
    [ ! -w "/dev/$name" ] ||
      printf '\r\n\a*** %s %s ***\r\n' "$1" "$2" | timeout 5 tee -a "/dev/$name" > /dev/null 2>&1 &
  done > /dev/null
  has_desktop || return 0
  status=1
  for bus in /run/user/*/bus; do
    # A critical notification stays until it is closed, and is shown despite "do not disturb".
    [ -e "$bus" ] && call_as "$(basename "${bus%/bus}")" call org.freedesktop.Notifications /org/freedesktop/Notifications \
      org.freedesktop.Notifications Notify 'susssasa{sv}i' glassdisk 0 dialog-warning "$1" "$2" 0 1 urgency y 2 0 > /dev/null &&
      status=0
  done
  return $status
}

in_minutes() {
  if [ "$1" = 1 ]; then echo 'in 1 minute'; else echo "in $1 minutes"; fi
}

# Takes poweroff or reboot. This goes past logind, where any program of the person's could inhibit it.
go_down() {
  systemctl --no-block --job-mode=replace-irreversibly start "$1.target"
}
