# Runs in a trial boot. It says `login` on the third serial port once the login is there to stay, or else why it is not.
# With an argument, it gives that as the reason at once.

STEP_SECONDS=3
# A greeter may crash at any point of its start, which takes minutes under emulation. So it must last until the machine
# is quiet, or for the greater number of steps.
LEAST_STEPS=4
MOST_STEPS=100
MOST_STARTS=5
# With no login and nothing to do for this many steps, none will come.
MOST_IDLE_STEPS=60

fail() {
  { systemctl --failed --no-legend --plain; journalctl --boot --priority warning --lines 40 --quiet; } 2>&1 | cat > /dev/ttyS1
  echo "$1" > /dev/ttyS2
  exit
}

is_running() {
  grep -qsa "$1" /proc/[0-9]*/cmdline
}

has_display_manager() {
  manager=$(readlink /etc/systemd/system/display-manager.service) && [ "$manager" != /dev/null ] || return
  target=$(sed -n 's/.*systemd\.unit=\([^ ]*\).*/\1/p' /proc/cmdline)
  [ "${target:-$(systemctl get-default)}" = graphical.target ]
}

# Each of these two prints what tells the present login from an earlier one, or nothing.
graphical_login() {
  session=$(loginctl show-seat seat0 --property ActiveSession --value) && [ -n "$session" ] &&
    loginctl show-session "$session" | grep -qxE 'Class=greeter|Type=(x11|wayland)' && echo "$session"
}

text_login() {
  systemctl show --property MainPID --value getty@tty1.service serial-getty@ttyS0.service | grep -m 1 '^[1-9]'
}

# In hundredths of a second, for one processor.
idle_time() {
  while read -r name _ _ _ idle _; do [ "$name" != cpu0 ] || echo "$idle"; done < /proc/stat
}

[ $# = 0 ] || fail "$1"
kind=text
! has_display_manager || kind=graphical
last= starts=0 steps=0 idle_steps=0
while :; do
  before=$(idle_time)
  sleep $STEP_SECONDS
  is_quiet=$(($(idle_time) - before > STEP_SECONDS * 70))
  [ $kind = text ] || ! systemctl --quiet is-failed display-manager.service || fail 'its display manager failed'
  login=$(${kind}_login 2> /dev/null)
  if [ -z "$login" ]; then
    idle_steps=$((is_quiet ? idle_steps + 1 : 0))
    [ $idle_steps -lt $MOST_IDLE_STEPS ] || fail "it shows no $kind login"
    continue
  elif [ "$login" = "$last" ]; then steps=$((steps + 1))
  else last=$login steps=0 starts=$((starts + 1))
  fi
  [ $starts -le $MOST_STARTS ] || fail "its $kind login starts over and over"
  [ $steps -lt $((is_quiet ? LEAST_STEPS : MOST_STEPS)) ] || break
done

! is_running '^/[^ ]*/gnome-session-faile[d]' || fail 'GNOME shows that something has gone wrong'
! grep -q daemon /run/glassdisk/expected || is_running '^@glassdisk-reconnect' || fail 'its reconnect daemon does not run'
# A network manager may have taken the card down since the last read.
dd if=/dev/nbd0 of=/dev/null bs=4096 count=1 iflag=direct 2> /dev/null || fail 'it has lost its disk'
echo "It shows a $kind login." > /dev/ttyS1
echo login > /dev/ttyS2
