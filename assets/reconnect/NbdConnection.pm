# A TCP connection to an export: negotiates it for the kernel, and then tells whether it is alive.
package NbdConnection;
use strict;
use warnings;
use Errno qw(EAGAIN EINPROGRESS EINTR);
use Socket qw(
  AF_INET IPPROTO_TCP SHUT_RDWR SOCK_STREAM SOL_SOCKET SO_KEEPALIVE SO_LINGER SO_RCVTIMEO SO_SNDTIMEO
  TCP_INFO TCP_KEEPIDLE TCP_KEEPINTVL TCP_NODELAY inet_ntop pack_sockaddr_in pack_sockaddr_in6
);

# Enough for a second SYN, and no more, since the next server may be the one that is up.
my $CONNECT_SECONDS = 2;
# A server greets at once, unless it is frozen.
my $GREETING_SECONDS = 5;
# A server may have to open the disks of a whole room before it comes to this one.
my $REPLY_SECONDS = 60;
# An idle connection is probed after this long, so that a live host always has something to acknowledge.
my $KEEPALIVE_IDLE_SECONDS = 5;
# The time between probes that get no answer.
my $KEEPALIVE_INTERVAL_SECONDS = 2;
# A host that acknowledges nothing for this long has vanished. A wrong verdict costs only a reconnect.
my $SILENCE_MS = 10_000;
# The server's replies are far shorter. This bounds what a stranger on the port can make the daemon allocate.
my $MAX_REPLY_BYTES = 4096;

# From the NBD protocol.
my $NBD_FLAG_FIXED_NEWSTYLE = 1;
my $NBD_OPT_GO              = 7;
my $NBD_REP_ACK             = 1;
my $NBD_REP_INFO            = 3;
my $NBD_INFO_EXPORT         = 0;
my $NBD_REP_FLAG_ERROR      = 1 << 31;
my $NBD_REP_MAGIC           = pack 'H*', '0003e889045565a9';

# From Linux. Older versions of Socket lack the second.
my $TCP_ESTABLISHED  = 1;
my $TCP_USER_TIMEOUT = 18;

sub name_of {
    my ($server) = @_;
    my $host = inet_ntop($server->{family}, $server->{address});
    return ($server->{family} == AF_INET ? $host : "[$host]") . ":$server->{port}";
}

# Dies with the reason, which for a refusal is the server's own text.
sub new {
    my ($class, $server, $export) = @_;
    my $self = $class->greeted_by($server);
    $self->negotiate($export);
    # The kernel would take a timeout for a failure.
    $self->set_timeouts(0);
    return $self;
}

# Whether a server is running there. It opens no disk.
sub is_served {
    my ($server) = @_;
    return defined eval { NbdConnection->greeted_by($server) };
}

sub greeted_by {
    my ($class, $server) = @_;
    my $self = $class->connected_to($server);
    $self->set_timeouts($GREETING_SECONDS);
    $self->receive(18) =~ /^NBDMAGICIHAVEOPT/ or die "That is not an NBD server.\n";
    return $self;
}

sub connected_to {
    my ($class, $server) = @_;
    my ($family, $address, $port) = @$server{qw(family address port)};
    socket my $socket, $family, SOCK_STREAM, 0 or fail();
    my $self = bless { socket => $socket }, $class;
    $self->set_timeouts($CONNECT_SECONDS);
    connect $socket, $family == AF_INET ? pack_sockaddr_in($port, $address) : pack_sockaddr_in6($port, $address)
      or fail();
    $self->set(IPPROTO_TCP, TCP_NODELAY,   1);
    $self->set(IPPROTO_TCP, TCP_KEEPIDLE,  $KEEPALIVE_IDLE_SECONDS);
    $self->set(IPPROTO_TCP, TCP_KEEPINTVL, $KEEPALIVE_INTERVAL_SECONDS);
    $self->set(SOL_SOCKET,  SO_KEEPALIVE,  1);
    return $self;
}

sub handle { return $_[0]{socket} }

# The export's size in bytes, and its transmission flags.
sub export_info { return unpack 'x2 Q> n', $_[0]{export_info} }

# Judges the host, and not the server's speed: a busy server's host still acknowledges. TCP_USER_TIMEOUT would not do,
# since it also ends a connection whose server has only stopped reading for a while.
sub is_alive {
    my ($self) = @_;
    my $tcp = $self->tcp_info;
    return 0 if $tcp->{state} != $TCP_ESTABLISHED;
    # The answer to a single probe may still be on its way.
    my $is_ignored = $tcp->{retransmits} > 0 || $tcp->{probes} > 1;
    return !($is_ignored && $tcp->{last_ack_recv} > $SILENCE_MS && $self->is_silent);
}

# Whether the server has sent nothing for a long time.
sub is_silent {
    my ($self) = @_;
    return $self->tcp_info->{last_data_recv} > $SILENCE_MS;
}

# Some fields of struct tcp_info. The times are in ms.
sub tcp_info {
    my ($self) = @_;
    my %info;
    @info{qw(state retransmits probes last_data_recv last_ack_recv)} = unpack 'C x C C @52 L L',
      getsockopt $self->{socket}, IPPROTO_TCP, TCP_INFO;
    return \%info;
}

# Ends the connection, for the kernel too. What is still unsent is dropped, so that an old write cannot arrive after
# newer ones when the network heals.
sub abort {
    my ($self) = @_;
    my $socket = $self->{socket};
    setsockopt $socket, SOL_SOCKET,  SO_LINGER,         pack 'i i', 1, 0;
    setsockopt $socket, IPPROTO_TCP, $TCP_USER_TIMEOUT, 1;
    shutdown $socket, SHUT_RDWR;
    close $socket;
}

sub negotiate {
    my ($self, $export) = @_;
    my $request = pack 'N/a* n', $export, 0;
    my $message = pack 'N a8 N N/a*', $NBD_FLAG_FIXED_NEWSTYLE, 'IHAVEOPT', $NBD_OPT_GO, $request;
    (syswrite($self->{socket}, $message) // 0) == length $message or fail();
    $self->set_timeouts($REPLY_SECONDS);
    while (1) {
        my ($magic, $type, $length) = unpack 'a8 x4 N N', $self->receive(20);
        die "The server's reply is malformed.\n" if $magic ne $NBD_REP_MAGIC || $length > $MAX_REPLY_BYTES;
        my $text = $self->receive($length);
        return if $type == $NBD_REP_ACK;
        $self->{export_info} = $text if $type == $NBD_REP_INFO && unpack('n', $text) == $NBD_INFO_EXPORT;
        # The text goes to the console, so it must hold no escape sequences.
        die(($text =~ tr/ -~/?/cr || 'The server refuses.') . "\n") if $type & $NBD_REP_FLAG_ERROR;
    }
}

sub receive {
    my ($self, $length) = @_;
    my $bytes = '';
    while (length $bytes < $length) {
        my $count = sysread $self->{socket}, $bytes, $length - length $bytes, length $bytes;
        # systemd stops and continues every process at shutdown, which interrupts a read that has a timeout.
        next if !defined $count && $! == EINTR;
        defined $count or fail();
        $count > 0     or die "The server closed the connection.\n";
    }
    return $bytes;
}

sub set_timeouts {
    my ($self, $seconds) = @_;
    $self->set(SOL_SOCKET, $_, pack 'l! l!', $seconds, 0) for SO_RCVTIMEO, SO_SNDTIMEO;
}

sub set {
    my ($self, $level, $option, $value) = @_;
    setsockopt $self->{socket}, $level, $option, $value or fail();
}

sub fail {
    die $! == EAGAIN || $! == EINPROGRESS ? "There is no answer.\n" : "$!.\n";
}

1;
