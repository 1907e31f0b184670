# Ends when the desktop of $LOGIN has. GDM and SDDM have no setting that runs a program then, as LightDM has.
is_desktop() {
  loginctl show-session "$1" --property Type --value 2> /dev/null | grep -qx -e x11 -e wayland
}

until session=$(loginctl show-user "$LOGIN" --property Display --value 2> /dev/null) && is_desktop "$session"; do
  sleep 2
done
# Programs that stay behind keep a session open, but its leader goes at once.
tail --pid "$(loginctl show-session "$session" --property Leader --value)" --follow /dev/null
