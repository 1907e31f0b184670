# Upgrades a system's packages. `image update` runs it as a group's script is run, and reads its line of "Packages".

upgrade_with_apt() {
  # The lists stay in memory, since every version would otherwise store them anew.
  mkdir -p /run/lists/partial
  apt="apt-get --quiet --yes -o Dir::State::Lists=/run/lists -o Dpkg::Use-Pty=0"
  # By itself, apt only warns of a mirror that it cannot reach, and then finds nothing to upgrade.
  $apt -o APT::Update::Error-Mode=any update
  # Unlike dist-upgrade, this never removes a package, such as the desktop. A new kernel would recommend AppArmor.
  upgrade='upgrade --with-new-pkgs --no-install-recommends -o Dpkg::Options::=--force-confdef -o Dpkg::Options::=--force-confold'
  $apt --simulate $upgrade > /run/plan
  count=$(grep -c '^Inst ' /run/plan) || cat /run/plan
  echo "Packages to upgrade: $count"
  [ "$count" != 0 ] || return 0

  # GRUB fails if the disk that it was installed on is gone. A network boot does not use it.
  if dpkg-query --status grub-pc > /dev/null 2>&1; then
    printf 'grub-pc grub-pc/install_devices%s\n' ' multiselect' '_empty boolean true' | debconf-set-selections
  fi
  APT_LISTCHANGES_FRONTEND=none NEEDRESTART_SUSPEND=1 $apt $upgrade

  # The way back is the last version, so one kernel is enough.
  newest=$(ls /boot | sed -n 's/^vmlinuz-//p' | sort -V | tail -n 1)
  old=$($apt --simulate -o APT::Protect-Kernels=false autoremove |
    sed -n 's/^Remv \(linux-[^ ]*[0-9]\.[0-9][^ ]*\).*/\1/p' | grep -vF -e "${newest%-*}") || true
  [ -z "$old" ] || $apt purge $old
  $apt clean
}

upgrade_with_dnf() {
  dnf='dnf --assumeyes --setopt=*.skip_if_unavailable=False --setopt=installonly_limit=2'
  set -f
  $dnf --refresh makecache
  $dnf --quiet repoquery --upgrades --latest-limit=1 > /run/plan
  count=$(grep -c . /run/plan) || true
  echo "Packages to upgrade: $count"
  [ "$count" != 0 ] || return 0
  $dnf upgrade
  $dnf clean all
}

if command -v apt-get > /dev/null; then upgrade_with_apt
elif command -v dnf > /dev/null; then upgrade_with_dnf
else
  echo 'The system has neither apt nor dnf.'
  exit 1
fi
