# dracut sources this once the root file system is mounted.
sh /glassdisk/start.sh "$NEWROOT"
