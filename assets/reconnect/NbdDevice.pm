# One of the kernel's NBD devices, controlled over netlink.
#
# The driver sends a request again only when the block layer's timer for it fires. With an NBD timeout, it then also
# cuts the socket, however healthy. Without one, it sends the request again if the socket has been replaced, and
# otherwise logs it as stuck. So the device has a short timer always, and an NBD timeout only while it has no socket.
package NbdDevice;
use strict;
use warnings;
use Errno qw(EINVAL);
use Machine;
use Netlink;

# The timer of a request, and the shortest NBD timeout that there is.
my $TIMER_SECONDS = 1;
# The kernel waits this much longer than the daemon, so that no program sees an error before the machine restarts.
my $WAIT_MARGIN_SECONDS = 600;
my $SECTOR_BYTES        = 512;

# From linux/netlink.h and linux/genetlink.h.
my $NETLINK_GENERIC        = 16;
my $GENL_ID_CTRL           = 16;
my $GENL_HDRLEN            = 4;
my $CTRL_CMD_GETFAMILY     = 3;
my $CTRL_ATTR_FAMILY_ID    = 1;
my $CTRL_ATTR_FAMILY_NAME  = 2;
my $CTRL_ATTR_MCAST_GROUPS = 7;
my $CTRL_ATTR_MCAST_GRP_ID = 2;

# From linux/nbd-netlink.h.
my $NBD_CMD_CONNECT            = 1;
my $NBD_CMD_RECONFIGURE        = 3;
my $NBD_ATTR_INDEX             = 1;
my $NBD_ATTR_SIZE_BYTES        = 2;
my $NBD_ATTR_BLOCK_SIZE_BYTES  = 3;
my $NBD_ATTR_TIMEOUT           = 4;
my $NBD_ATTR_SERVER_FLAGS      = 5;
my $NBD_ATTR_SOCKETS           = 7;
my $NBD_ATTR_DEAD_CONN_TIMEOUT = 8;
my $NBD_SOCK_ITEM              = 1;
my $NBD_SOCK_FD                = 1;

# Finds the one device that is connected, and changes nothing.
sub find {
    my ($class) = @_;
    # Before this, the driver fails the requests of a device that loses its only socket.
    my ($major, $minor) = Machine::contents('/proc/sys/kernel/osrelease') =~ /^(\d+)\.(\d+)/;
    die "Reconnecting needs Linux 5.7 or later.\n" if ($major <=> 5 || $minor <=> 7) < 0;
    opendir my $devices, '/sys/block' or die "Cannot list the block devices: $!\n";
    my @indexes = grep { -e "/sys/block/nbd$_/pid" } map { /^nbd(\d+)$/ } readdir $devices;
    @indexes == 1 or die sprintf "There are %d connected NBD devices, and not one.\n", scalar @indexes;
    return $class->unbound->bound_to($indexes[0]);
}

# Has the kernel connect a free device to an NbdConnection.
sub create {
    my ($class, $connection) = @_;
    my $self = $class->unbound;
    my ($size, $flags) = $connection->export_info;
    my %numbers = (
        $NBD_ATTR_SIZE_BYTES       => $size,
        $NBD_ATTR_BLOCK_SIZE_BYTES => $SECTOR_BYTES,
        $NBD_ATTR_SERVER_FLAGS     => $flags,
    );
    my $attributes = join '', sockets($connection->handle),
      map { Netlink::attribute($_, pack 'Q', $numbers{$_}) } keys %numbers;
    my $reply = $self->{control}->request($self->{family_id}, command($NBD_CMD_CONNECT, $attributes));
    return $self->bound_to(unpack 'L', Netlink::attributes_in(substr $reply, $GENL_HDRLEN)->{$NBD_ATTR_INDEX});
}

sub path { return "/dev/nbd$_[0]{index}" }

# Opens the driver's netlink family, for a device that is not known yet.
sub unbound {
    my ($class) = @_;
    my ($control, $events) = map { Netlink->new($NETLINK_GENERIC) } 1, 2;
    my $query = command($CTRL_CMD_GETFAMILY, Netlink::attribute($CTRL_ATTR_FAMILY_NAME, "nbd\0"));
    my $family = Netlink::attributes_in(substr $control->request($GENL_ID_CTRL, $query), $GENL_HDRLEN);
    my ($group) = values %{ Netlink::attributes_in($family->{$CTRL_ATTR_MCAST_GROUPS}) };
    $events->subscribe(unpack 'L', Netlink::attributes_in($group)->{$CTRL_ATTR_MCAST_GRP_ID});
    my $family_id = unpack 'S', $family->{$CTRL_ATTR_FAMILY_ID};
    return bless { control => $control, events => $events, family_id => $family_id }, $class;
}

sub bound_to {
    my ($self, $index) = @_;
    @$self{qw(index in_flight)} = ($index, Machine::opened('<', "/sys/block/nbd$index/inflight"));
    return $self;
}

# From now on, requests wait for a new socket and do not fail. $in_child runs in the process that this forks.
sub adopt {
    my ($self, $wait_seconds, $in_child) = @_;
    my $wait = Netlink::attribute($NBD_ATTR_DEAD_CONN_TIMEOUT, pack 'Q', $wait_seconds + $WAIT_MARGIN_SECONDS);
    $self->start_timer_setter($in_child);
    eval { $self->reconfigure($wait); 1 } or die "The kernel will not reconfigure nbd$self->{index}: $@";
    $self->release_requests;
}

# Gathers the requests that were in flight, so that they leave as soon as there is a socket.
sub hold_requests {
    my ($self) = @_;
    $self->update(Netlink::attribute($NBD_ATTR_TIMEOUT, pack 'Q', $TIMER_SECONDS));
}

sub release_requests {
    my ($self) = @_;
    $self->{is_held} = !$self->update(Netlink::attribute($NBD_ATTR_TIMEOUT, pack 'Q', 0));
    # The driver has just put the timer back to 30 s.
    syswrite $self->{timer_setter}, "\n";
}

# The kernel takes the socket only if its own is dead.
sub offer {
    my ($self, $socket) = @_;
    $self->release_requests if $self->{is_held};
    $self->update(sockets($socket));
}

sub has_requests_in_flight {
    my ($self) = @_;
    return Machine::reread($self->{in_flight}) =~ /[1-9]/;
}

sub await_dead_link {
    my ($self, $seconds) = @_;
    $self->{events}->await_notification($seconds);
}

# Some kernels make a change of the timer wait for every request, and so for a socket. A child process does it, which
# leaves the daemon free to supply that socket.
sub start_timer_setter {
    my ($self, $in_child) = @_;
    my $timer = Machine::opened('>', "/sys/block/nbd$self->{index}/queue/io_timeout");
    pipe my $wakeups, $self->{timer_setter} or die "Cannot make a pipe: $!\n";
    return if fork // die "Cannot fork: $!\n";
    $in_child->();
    close $self->{timer_setter};
    syswrite $timer, 1000 * $TIMER_SECONDS while sysread $wakeups, my $wakeup, 1;
    exit;
}

# Returns false after a failure that may pass, such as a lack of memory.
sub update {
    my ($self, $attributes) = @_;
    return 1 if eval { $self->reconfigure($attributes); 1 };
    die "nbd$self->{index} has been disconnected.\n" if $! == EINVAL;
    return 0;
}

sub reconfigure {
    my ($self, $attributes) = @_;
    my $index = Netlink::attribute($NBD_ATTR_INDEX, pack 'L', $self->{index});
    $self->{control}->request($self->{family_id}, command($NBD_CMD_RECONFIGURE, $index . $attributes));
}

sub sockets {
    my ($socket) = @_;
    my $item = Netlink::nested($NBD_SOCK_ITEM, Netlink::attribute($NBD_SOCK_FD, pack 'L', fileno $socket));
    return Netlink::nested($NBD_ATTR_SOCKETS, $item);
}

# A generic netlink message, in version 1 of its family.
sub command {
    my ($number, $attributes) = @_;
    return pack 'C C x2 a*', $number, 1, $attributes;
}

1;
