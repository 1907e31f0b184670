# initramfs-tools sources this as a part of its configuration. At local-bottom, the root and /usr are mounted.
. /glassdisk/early.sh
mkdir -p /scripts/local-bottom
echo 'wait_for_udev; configure_networking; sh /glassdisk/start.sh "$rootmnt"' >> /scripts/local-bottom/ORDER
