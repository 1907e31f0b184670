# Tells each desktop after how long to lock, or only to blank where the person could not unlock it. It follows desktops.sh.
set -eu
minutes=$GLASSDISK_LOCK_MINUTES locks=false
[ ! -e /run/glassdisk/can-unlock ] || locks=true

xfce=/etc/xdg/xfce4/xfconf/xfce-perchannel-xml/xfce4-screensaver.xml
# An image's own settings stay. A persistent system has ours from the last time.
! grep -qs 'Written by glassdisk' $xfce || rm $xfce
[ "$minutes" != 0 ] || exit 0

if [ -d ${xfce%/*} ] && [ ! -e $xfce ]; then
  fixed() { echo "<property name='$1' type='$2' value='$3' unlocked='root'/>"; }
  cat > $xfce << END
<?xml version="1.0" encoding="UTF-8"?>
<!-- Written by glassdisk at each sign-in. -->
<channel name="xfce4-screensaver" version="1.0">
  <property name="saver" type="empty">
    $(fixed enabled bool true)
    <property name="idle-activation" type="empty">$(fixed enabled bool true; fixed delay int "$minutes")</property>
  </property>
  <property name="lock" type="empty">
    $(fixed enabled bool $locks)
    <property name="saver-activation" type="empty">$(fixed enabled bool $locks; fixed delay int 0)</property>
  </property>
</channel>
END
fi

if [ -d /run/glassdisk/dconf.d ]; then
  printf '%s\n' '[org/gnome/desktop/session]' "idle-delay=uint32 $((minutes * 60))" \
    '[org/gnome/desktop/screensaver]' lock-enabled=$locks 'lock-delay=uint32 0' > /run/glassdisk/dconf.d/idle
  printf '/org/gnome/desktop/%s\n' session/idle-delay screensaver/lock-enabled screensaver/lock-delay \
    > /run/glassdisk/dconf.d/locks/idle
  /usr/bin/dconf compile /run/glassdisk/dconf /run/glassdisk/dconf.d
fi

if $locks && [ -x /usr/bin/plasmashell ]; then
  sed -i "/^# glassdisk: to here/i [Daemon]\\nAutolock[\$i]=true\\nTimeout[\$i]=$minutes" /etc/xdg/kscreenlockerrc
fi
