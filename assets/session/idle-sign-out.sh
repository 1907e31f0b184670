# Signs out $LOGIN once they have been away for too long. Where it cannot tell, they are there.
[ "$GLASSDISK_SIGN_OUT_MINUTES" != 0 ] || exit 0
. /run/glassdisk/screens.sh
STEP_SECONDS=15
WARNING_SECONDS=300
id=$(id -u "$LOGIN")

# Of these desktops, only GNOME tells logind that it is idle. But each says whether its screen saver is on.
is_screen_saved() {
  for name in org.xfce.ScreenSaver org.gnome.ScreenSaver org.freedesktop.ScreenSaver; do
    path=/$(echo $name | tr . /)
    [ "$(call_as "$id" --auto-start=no call $name "$path" $name GetActive)" != 'b true' ] || return 0
  done
  return 1
}

# It counts steps, since the clock may be set meanwhile.
away=0 last_input= is_warned=false
while sleep $STEP_SECONDS; do
  # Typing changes a terminal's time of access, which is what logind goes by too.
  input=$(find /dev/tty* /dev/pts -type c -uid "$id" -printf '%A@ ')
  limit=$((GLASSDISK_SIGN_OUT_MINUTES * 60))
  # A console has no lock, and gets that time too.
  has_desktop || limit=$((limit + GLASSDISK_LOCK_MINUTES * 60))
  if [ "$input" != "$last_input" ] || { has_desktop && ! is_screen_saved; }; then
    ! $is_warned || warn 'You stay signed in.' 'The machine is in use again.'
    away=0 last_input=$input is_warned=false
    continue
  fi
  away=$((away + STEP_SECONDS))
  left=$((limit - away))
  if [ $left -le 0 ]; then
    echo "$LOGIN is signed out for being idle."
    go_down reboot
    exit
  elif ! $is_warned && [ $left -le $WARNING_SECONDS ] && [ $left -le $away ]; then
    warn "You will be signed out $(in_minutes $(((left + 59) / 60)))." 'Unsaved work would be lost. Use this machine to stay.'
    is_warned=true
  fi
done
