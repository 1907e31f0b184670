# Starts the reconnect daemon from the initrd, with the Perl of the system that is mounted at $1.
# Whatever goes wrong here, the machine boots on.

# The folder is made only once, so a hook that runs twice starts one daemon.
mkdir /glassdisk/runtime 2> /dev/null || exit 0
export PATH=/usr/sbin:/usr/bin:/sbin:/bin:/usr/local/bin LC_ALL=C
(umask 022 && . /glassdisk/network.sh)
# dracut leaves chroot out. The system's own needs only the C library, which the initrd has.
chroot=$(PATH=$PATH:$1/usr/sbin:$1/usr/bin && command -v chroot)
"${chroot:-chroot}" "$1" perl - < /glassdisk/install.pl 3< / ||
  echo 'glassdisk: The reconnect daemon did not start, so this machine will not outlive its server.' >&2
exit 0
