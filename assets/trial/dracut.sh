# dracut sources this once the root file system is mounted.
echo started > /dev/ttyS2
sh /glassdisk/add-units.sh "$NEWROOT"
