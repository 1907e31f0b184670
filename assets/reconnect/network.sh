# Keeps what DHCP has told the initrd, since nothing in the system asks again.

# dracut gives an address the lifetime of its lease, and the machine would lose its disk with it.
ip -4 -o address show dynamic 2> /dev/null | while read -r _ card _ address _; do
  ip address change "$address" dev "$card" valid_lft forever preferred_lft forever
done

# For a system whose /etc/resolv.conf is a link to this. Each maker of initrds leaves the answer in another form.
mkdir -p /run/glassdisk
for file in /run/net-*.conf /run/systemd/netif/leases/* /run/NetworkManager/resolv.conf /tmp/net.*.resolv.conf; do
  [ ! -f "$file" ] || while IFS="= " read -r key value; do
    value=${value#\'}
    value=${value%\'}
    case $key:$value in
      *: | *:0.0.0.0) ;;
      IPV4DNS?:* | DNS:* | nameserver:*) printf 'nameserver %s\n' $value ;;
      DNSDOMAIN:* | DOMAINSEARCH:* | DOMAINNAME:* | DOMAIN_SEARCH_LIST:* | search:*) printf 'search %s\n' "$value" ;;
    esac
  done < "$file"
done > /run/glassdisk/resolv.conf
