#!/bin/sh
# Stands in for systemd. It runs the real commands of the units, without their sandbox.
for unit; do :; done
state=/run/units/$unit
pid=$(cat "$state.pid" 2> /dev/null)
grep -qs '^State:.[RSD]' "/proc/${pid:-0}/status" || pid=0
if [ "$*" = "$(cat /run/kill-at 2> /dev/null)" ]; then
  rm /run/kill-at
  exec kill -KILL $PPID
fi
case $1 in
show)
  echo "MainPID=$pid"
  [ ! -e "$state.enabled" ] || echo UnitFileState=enabled
  [ $pid = 0 ] || echo ActiveState=active
  ;;
enable) touch "$state.enabled" ;;
disable) rm "$state.enabled" && kill $pid ;;
start | restart)
  [ $pid = 0 ] || kill $pid
  while grep -qs '^State:.[RSD]' "/proc/$pid/status"; do sleep 0.05; done
  case $unit in
  dnsmasq.service) command='dnsmasq --no-daemon --user=root --group= --leasefile-ro --conf-dir=/etc/dnsmasq.d' ;;
  *.timer) command='sleep infinity' ;;
  *) command=$(sed -n 's/^ExecStart=//p' "/etc/systemd/system/$unit") ;;
  esac
  sh -c "exec $command" < /dev/null > "$state.log" 2>&1 &
  echo $! > "$state.pid"
  ! grep -qs Type=oneshot "/etc/systemd/system/$unit" || wait $!
  ;;
esac
