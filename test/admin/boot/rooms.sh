#!/bin/sh
# Turns new namespaces into a server at 192.0.2.1, a router, and two networks behind that, and then waits.
set -e
mount -t tmpfs none /run
ip link set lo up
ip netns add router
ip link add eth0 up type veth peer name uplink netns router
ip address add 192.0.2.1/24 dev eth0
ip -n router address add 192.0.2.254/24 dev uplink
ip -n router link set uplink up
ip route add default via 192.0.2.254

network() {
  ip -n router link add "$1" up type bridge
  ip -n router address add "$2.1/24" dev "$1"
  bridge=$1 prefix=$2
}
machine() {
  ip netns add "$1"
  ip -n "$1" link add eth0 address "52:54:00:00:00:0$2" up type veth peer name "$1" netns router
  ip -n router link set "$1" master $bridge up
  ip -n "$1" address add "$prefix.10$2/24" dev eth0
  ip -n "$1" route add default via "$prefix.1"
}
network room 198.51.100
machine pc1 1
machine pc2 2
network guests 203.0.113
# It has the same card as pc1.
machine laptop 1
ip netns exec router sh -ec 'cd /proc/sys/net/ipv4; for name in ip_forward conf/*/bc_forwarding; do echo 1 > $name; done'
echo ready
exec sleep infinity
