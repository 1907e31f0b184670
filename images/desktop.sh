# The desktop of `debian.sh --desktop`. That script reads this file, and supplies $root, $release, $locale, $plain, put
# and inside.

DESKTOP_PACKAGES=$(printf %s '
  xserver-xorg,xserver-xorg-input-libinput,xserver-xorg-video-fbdev,xserver-xorg-video-vesa,x11-xserver-utils,
  lightdm,lightdm-gtk-greeter,libpam-systemd,dbus-user-session,polkitd,
  xfce4-session,xfwm4,xfdesktop4,xfce4-panel,xfce4-settings,xfce4-terminal,thunar,mousepad,xdg-user-dirs,
  adwaita-icon-theme,librsvg2-common,fonts-dejavu-core,fonts-liberation2,
  xfce4-screensaver,xfce4-notifyd,libnotify-bin,gvfs,udisks2,thunar-volman,cups,
  pipewire-pulse,wireplumber,xfce4-pulseaudio-plugin,
  firefox-esr,ca-certificates,systemd-timesyncd,systemd-zram-generator' | tr -d ' \n')

# An apt pattern, since Firefox has packages for some languages, for some countries, and for English none.
browser_language_packages() {
  tag=$(echo "${locale%.*}" | tr 'A-Z_' 'a-z-')
  echo "?or(?exact-name(firefox-esr-l10n-$tag),?exact-name(firefox-esr-l10n-${tag%-*}))"
}

set_up_desktop() {
  set_up_guest
  set_up_xfce
  set_up_firefox
  [ -n "$plain" ] || spare_needless_reads

  # CUPS starts when somebody first prints.
  inside systemctl --quiet disable cups.service cups.path
  inside systemctl --quiet enable cups.socket

  # The guest has no password, so any other locker would lock them out.
  put /etc/apt/preferences.d/no-screen-lockers << 'END'
Package: light-locker xscreensaver gnome-screensaver mate-screensaver
Pin: release *
Pin-Priority: -1
END
  # The journal on disk has a folder for each machine id, and never clears those of earlier boots.
  printf '[Journal]\nStorage=volatile\n' | put /etc/systemd/journald.conf.d/volatile.conf
  printf '[Login]\nHandleLidSwitch=ignore\nHandleSuspendKey=ignore\n' | put /etc/systemd/logind.conf.d/no-sleep.conf
  # Swap in compressed memory, since a machine has no disk for it.
  printf '[zram0]\nzram-size = min(ram, 8192)\ncompression-algorithm = zstd\n' | put /etc/systemd/zram-generator.conf.d/diskless.conf
  inside systemctl --quiet mask systemd-machine-id-commit.service
  ln -sf /etc/machine-id "$root/var/lib/dbus/machine-id"
}

spare_needless_reads() {
  # Every login runs xrdb, whose usual preprocessor is the whole C compiler.
  printf '#!/bin/sh\nexec /usr/bin/xrdb -cpp /usr/bin/mcpp "$@"\n' | put /usr/local/bin/xrdb
  chmod 755 "$root/usr/local/bin/xrdb"

  # The disk gets times in whole seconds. With any others, the font cache would seem stale, and every new home would
  # read all fonts to make its own.
  find "$root/usr/share" "$root/usr/local/share" -type d -exec touch --date "@$(date +%s)" {} +
  inside fc-cache --force --system-only
}

# Makes the empty /etc/machine-id in the ext4 disk $1 immutable. systemd then keeps a new id in memory at each boot,
# so a draft cannot pass its own on to every machine.
seal_machine_id() {
  flags=$(debugfs -R 'stat /etc/machine-id' "$1" 2> /dev/null | sed -n 's/.*Flags: \(0x[0-9a-f]*\).*/\1/p')
  debugfs -w -R "set_inode_field /etc/machine-id flags $((flags | 0x10))" "$1" 2> /dev/null
}

# Who gets the desktop when nobody has signed in. It has no password, so only LightDM and the locker let it in.
set_up_guest() {
  inside groupadd --system nopasswdlogin
  inside useradd --create-home --shell /bin/bash --comment Guest --groups nopasswdlogin lab-guest
  chmod 700 "$root/home/lab-guest"
  unasked='auth sufficient pam_succeed_if.so user ingroup nopasswdlogin'
  sed -i "/^@include common-auth/i $unasked" "$root/etc/pam.d/lightdm"
  printf '%s\n' "$unasked" '@include common-auth' | put /etc/pam.d/xfce4-screensaver

  # Signing in writes to /etc/lightdm, which overrides this.
  put /usr/share/lightdm/lightdm.conf.d/50-glassdisk.conf << 'END'
[Seat:*]
autologin-user=lab-guest
user-session=xfce
allow-user-switching=false
greeter-hide-users=false
greeter-show-manual-login=true
END

  put /etc/systemd/system/draft-guest-home.service << 'END'
[Unit]
Description=Keep the guest's files out of a draft, since everyone would get them
Before=display-manager.service

[Service]
Type=oneshot
ExecCondition=/bin/grep -qE -e '-draft[0-9]*/' /proc/cmdline
ExecStart=/bin/sh -c 'mount -t tmpfs -o mode=700 tmpfs ~lab-guest && cp -aT /etc/skel ~lab-guest && chown -R lab-guest: ~lab-guest && chmod 700 ~lab-guest'

[Install]
WantedBy=graphical.target
END
  inside systemctl --quiet enable draft-guest-home.service
}

# No package has these files, so no update asks about them.
set_up_xfce() {
  settings=/etc/xdg/xfce4/xfconf/xfce-perchannel-xml

  put $settings/xfce4-panel.xml << 'END'
<?xml version="1.0" encoding="UTF-8"?>
<channel name="xfce4-panel" version="1.0">
  <property name="configver" type="int" value="2"/>
  <property name="panels" type="array">
    <value type="int" value="1"/>
    <property name="panel-1" type="empty">
      <property name="position" type="string" value="p=8;x=0;y=0"/>
      <property name="position-locked" type="bool" value="true"/>
      <property name="length" type="uint" value="100"/>
      <property name="size" type="uint" value="36"/>
      <property name="icon-size" type="uint" value="24"/>
      <property name="plugin-ids" type="array">
        <value type="int" value="1"/><value type="int" value="2"/><value type="int" value="3"/>
        <value type="int" value="4"/><value type="int" value="5"/><value type="int" value="6"/>
        <value type="int" value="7"/><value type="int" value="8"/><value type="int" value="9"/>
      </property>
    </property>
  </property>
  <property name="plugins" type="empty">
    <property name="plugin-1" type="string" value="applicationsmenu"/>
    <property name="plugin-2" type="string" value="launcher">
      <property name="items" type="array"><value type="string" value="firefox-esr.desktop"/></property>
    </property>
    <property name="plugin-3" type="string" value="launcher">
      <property name="items" type="array"><value type="string" value="thunar.desktop"/></property>
    </property>
    <property name="plugin-4" type="string" value="launcher">
      <property name="items" type="array"><value type="string" value="xfce4-terminal.desktop"/></property>
    </property>
    <property name="plugin-5" type="string" value="tasklist"/>
    <property name="plugin-6" type="string" value="separator">
      <property name="expand" type="bool" value="true"/>
      <property name="style" type="uint" value="0"/>
    </property>
    <property name="plugin-7" type="string" value="pulseaudio"/>
    <property name="plugin-8" type="string" value="clock"/>
    <property name="plugin-9" type="string" value="actions">
      <property name="items" type="array">
        <value type="string" value="+lock-screen"/>
        <value type="string" value="+logout"/><value type="string" value="+restart"/><value type="string" value="+shutdown"/>
      </property>
    </property>
  </property>
</channel>
END

  # Many machines have no driver for their graphics card, and shadows are then slow.
  put $settings/xfwm4.xml << 'END'
<?xml version="1.0" encoding="UTF-8"?>
<channel name="xfwm4" version="1.0">
  <property name="general" type="empty">
    <property name="use_compositing" type="bool" value="false"/>
    <property name="workspace_count" type="int" value="1"/>
  </property>
</channel>
END

  put $settings/thunar-volman.xml << 'END'
<?xml version="1.0" encoding="UTF-8"?>
<channel name="thunar-volman" version="1.0">
  <property name="automount-drives" type="empty"><property name="enabled" type="bool" value="true"/></property>
  <property name="automount-media" type="empty"><property name="enabled" type="bool" value="true"/></property>
  <property name="autobrowse" type="empty"><property name="enabled" type="bool" value="true"/></property>
</channel>
END

  # The usual wallpaper is slow to draw. Its name is built in, and a setting would hold for only one monitor's name.
  wallpaper=/usr/share/backgrounds/xfce/xfce-x.svg
  [ "$release" != bookworm ] || wallpaper=${wallpaper%/*}/xfce-shapes.svg
  inside dpkg-divert --quiet --local --rename $wallpaper
  ln -s xfce-blue.jpg "$root$wallpaper"
}

set_up_firefox() {
  put /usr/share/firefox-esr/distribution/policies.json << 'END'
{
  "policies": {
    "DisableAppUpdate": true,
    "DisableFirefoxStudies": true,
    "DisableTelemetry": true,
    "DontCheckDefaultBrowser": true,
    "OverrideFirstRunPage": "",
    "OverridePostUpdatePage": "",
    "SkipTermsOfUse": true,
    "UserMessaging": { "SkipOnboarding": true, "ExtensionRecommendations": false, "FeatureRecommendations": false },
    "FirefoxHome": { "SponsoredTopSites": false, "SponsoredPocket": false },
    "Preferences": { "browser.cache.disk.enable": { "Value": false, "Status": "default" } }
  }
}
END
  # After a rollback, Firefox would refuse the profile that a later version had used.
  echo MOZ_ALLOW_DOWNGRADE=1 >> "$root/etc/environment"
}
