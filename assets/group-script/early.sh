# Runs before the initrd looks for its disk. A host-only initrd lacks this guest's drivers, so they may have come along.
for module in /glassdisk/module-*; do
  [ -e "$module" ] || break
  # Called by this name, modprobe loads a file. Another insmod that the initrd has may not unpack it.
  [ -e /glassdisk/insmod ] || ln -s "$(command -v modprobe)" /glassdisk/insmod
  /glassdisk/insmod "$module"
done
