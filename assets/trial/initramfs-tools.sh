# initramfs-tools sources this as a part of its configuration, before it looks for the root.
echo started > /dev/ttyS2
mkdir -p /scripts/init-bottom
echo 'sh /glassdisk/add-units.sh "$rootmnt"' >> /scripts/init-bottom/ORDER
