# Has the system that is mounted at $1 say how its boot ends. The initrd's /run becomes the system's.

[ -e "$1/usr/lib/systemd/systemd" ] || [ -e "$1/lib/systemd/systemd" ] ||
  echo 'it has no systemd, without which its login cannot be seen' > /dev/ttyS2

units=/run/systemd/system
mkdir -p /run/glassdisk $units/multi-user.target.d $units/emergency.service.d $units/rescue.service.d
for file in await-login.sh expected; do cat /glassdisk/$file > /run/glassdisk/$file; done

printf '[Unit]\nWants=glassdisk-trial.service\n' > $units/multi-user.target.d/glassdisk-trial.conf
printf '[Unit]\nAfter=systemd-user-sessions.service\n[Service]\nExecStart=/bin/sh /run/glassdisk/await-login.sh\n' \
  > $units/glassdisk-trial.service
for mode in emergency rescue; do
  printf '[Service]\nExecStartPre=/bin/sh /run/glassdisk/await-login.sh "it went into %s mode"\n' $mode \
    > $units/$mode.service.d/glassdisk-trial.conf
done
