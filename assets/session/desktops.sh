# Has the system's display manager log in $login, whose id is $id. open-home.sh reads this file.

# Puts standard input at the end of the settings in the file $1, where it overrides the rest.
last_word() {
  touch "$1"
  {
    # A persistent system has these lines from the last time. grep ends an unfinished line.
    sed '/^# glassdisk: from here/,/^# glassdisk: to here/d' "$1" | grep '' || true
    echo '# glassdisk: from here, written at each sign-in'
    cat
    echo '# glassdisk: to here'
  } > "$1.new"
  mv "$1.new" "$1"
}

if [ -d /etc/lightdm ]; then
  # LightDM reads this file last, and a section for one seat beats that for all. So each section gets the last word here.
  conf=/etc/lightdm/lightdm.conf
  {
    # With X's key outside the home, someone whose home is full can still get in to delete files.
    printf '%s\n' '[LightDM]' user-authority-in-system-dir=true
    echo '[Seat:*]' |
      grep -hso '^\s*\[Seat[^]]*\]' - $conf /etc/lightdm/lightdm.conf.d/*.conf /etc/xdg/lightdm/lightdm.conf.d/*.conf \
        /usr/share/lightdm/lightdm.conf.d/*.conf /usr/local/share/lightdm/lightdm.conf.d/*.conf |
      tr -d ' \t' | sort -u | while read -r seat; do
      printf '%s\n' "$seat" "autologin-user=$login" autologin-user-timeout=0 autologin-guest=false \
        autologin-in-background=false 'session-cleanup-script=systemctl reboot'
    done
  } | last_word $conf
fi

# Debian's, Ubuntu's and Fedora's.
for conf in /etc/gdm3/daemon.conf /etc/gdm3/custom.conf /etc/gdm/custom.conf; do
  [ ! -d "${conf%/*}" ] ||
    printf '%s\n' '[daemon]' AutomaticLoginEnable=true "AutomaticLogin=$login" TimedLoginEnable=false | last_word $conf
done

if [ -x /usr/bin/sddm ]; then
  # SDDM logs nobody in without a session. Its own choice is the one that is set, or else the last that was used.
  session=$(
    {
      grep -hs '^ *Session *= *[^ ]' /var/lib/sddm/state.conf /usr/lib/sddm/sddm.conf.d/* /etc/sddm.conf.d/* /etc/sddm.conf |
        sed 's/[^=]*= *//' | tac
      for file in /usr/share/wayland-sessions/plasma.desktop /usr/share/xsessions/* /usr/share/wayland-sessions/*; do
        [ ! -f "$file" ] || echo "$file"
      done
    } | head -n 1
  )
  printf '%s\n' '[Autologin]' "User=$login" "Session=$session" Relogin=false | last_word /etc/sddm.conf
fi

# A machine has one person at a time. Where their password is of no use, a locked screen would stay locked.
no_lock=true
[ ! -e /run/glassdisk/can-unlock ] || no_lock=
if [ -x /usr/bin/dconf ]; then
  keys="disable-user-switching ${no_lock:+disable-lock-screen}"
  mkdir -p /run/glassdisk/dconf.d/locks /run/dconf/user
  { echo '[org/gnome/desktop/lockdown]'; printf '%s=true\n' $keys; } > /run/glassdisk/dconf.d/lockdown
  printf '/org/gnome/desktop/lockdown/%s\n' $keys > /run/glassdisk/dconf.d/locks/lockdown
  /usr/bin/dconf compile /run/glassdisk/dconf /run/glassdisk/dconf.d
  { grep '' /etc/dconf/profile/user 2> /dev/null || echo user-db:user; echo file-db:/run/glassdisk/dconf; } > "/run/dconf/user/$id"
fi
if [ -x /usr/bin/plasmashell ]; then
  printf '%s\n' ${no_lock:+'[Daemon][$i]' Autolock=false LockOnResume=false} | last_word /etc/xdg/kscreenlockerrc
  printf '%s\n' '[KDE Action Restrictions][$i]' action/switch_user=false ${no_lock:+action/lock_screen=false} |
    last_word /etc/xdg/kdeglobals
fi
