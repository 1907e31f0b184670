# Lets $login use and change the password that the server keeps. open-home.sh reads this file.

# Debian's and Ubuntu's, and Fedora's. The change is mounted over each, so that it ends with this boot.
# SELinux is likely to keep a locker from asking the server, which would lock the person out.
if ! selinuxenabled 2> /dev/null && [ -x /run/glassdisk/ask ]; then
  for name in common-auth system-auth password-auth; do
    [ -f /etc/pam.d/$name ] || continue
    {
      echo "auth [success=1 default=ignore] pam_succeed_if.so quiet user != $login"
      echo 'auth sufficient pam_exec.so quiet expose_authtok /run/glassdisk/check-password'
      cat /etc/pam.d/$name
    } > /run/glassdisk/$name
    mount --bind /run/glassdisk/$name /etc/pam.d/$name
    touch /run/glassdisk/can-unlock
  done
fi

mkdir -p /usr/local/bin /usr/local/share/applications
[ -e /usr/local/bin/change-password ] || ln -sf /run/glassdisk/change-password /usr/local/bin/
cat > /usr/local/share/applications/glassdisk-password.desktop << 'END'
[Desktop Entry]
Type=Application
Name=Change Password
Icon=dialog-password
Categories=Settings;
TryExec=/run/glassdisk/change-password
Exec=/run/glassdisk/change-password --wait
Terminal=true
END
