# Asks the server where this machine is and who is at it, and puts that in the environment of every session.
set -eu
PLACE=/run/glassdisk/place
for pause in 2 5 none; do
  if perl /run/glassdisk/ask /agent/place < /dev/null > $PLACE.new; then break; fi
  [ $pause != none ] || exit 1
  sleep $pause
done
mv $PLACE.new $PLACE
. $PLACE
[ -n "$GLASSDISK_ROOM$GLASSDISK_PERSON" ] || exit 0

# Debian's LightDM reads no profile. A persistent disk keeps these files, so they hold nothing of this boot.
for file in /etc/profile.d/00-glassdisk.sh /etc/X11/Xsession.d/00glassdisk; do
  [ ! -d ${file%/*} ] || [ -s $file ] || echo "if [ -r $PLACE ]; then set -a; . $PLACE; set +a; fi" > $file
done
