# The daemon's loop: keeps the device supplied with a connection, or restarts the machine when that cannot be done.
package Reconnector;
use strict;
use warnings;
use NbdConnection;

# How often a connection is checked for a host that has vanished. Any other end of it wakes the loop at once.
my $CHECK_SECONDS = 2;
# The first pause between tries is short, since a restart of the server takes about a second.
my $FIRST_PAUSE_SECONDS = 0.1;
# The pause grows by this share of the time waited, which makes the stall at most that much longer.
my $PAUSE_GROWTH = 0.1;
# At this pause, a room of a thousand machines makes 500 tries a second.
my $MAX_PAUSE_SECONDS = 2;

# Takes export, wait_seconds, servers, device and machine, and what to call the disk.
sub new {
    my ($class, %fields) = @_;
    return bless { disk => 'disk', %fields }, $class;
}

# Never returns. $on_started is called after the first try to connect.
sub run {
    my ($self, $first, $on_started) = @_;
    $self->keep(scalar $self->replace($first, $on_started));
}

# Never returns. Takes the device's connection, if it has one.
sub keep {
    my ($self, $connection) = @_;
    my ($device, $machine, $disk) = @$self{qw(device machine disk)};
    while (1) {
        # The kernel does not say whether it took a socket, and ignores one while it thinks that its own is alive. So
        # the offer is simply repeated.
        while ($connection && $connection->is_alive && !$self->find_successor($connection)) {
            $device->offer($connection->handle);
            $device->await_dead_link($CHECK_SECONDS);
        }
        $connection->abort if $connection;
        $machine->alert("The connection to the $disk is lost. Waiting up to $self->{wait_seconds} s for the server.");
        $device->hold_requests;
        $connection = $self->reconnect;
        $device->release_requests;
    }
}

# Trades nbd-client's connection for one that can be watched. Returns nothing if that one ends first.
sub replace {
    my ($self, $first, $on_started) = @_;
    my $connection = $self->try_server($first->server);
    $self->end_first($first) if $connection;
    $on_started->();
    while (!$connection && $first->is_open) {
        $self->{device}->await_dead_link($CHECK_SECONDS);
        $self->end_first($first) if $connection = $self->try_server($first->server);
    }
    return $connection;
}

sub end_first {
    my ($self, $first) = @_;
    my $machine = $self->{machine};
    $machine->note('Taking over the connection to the disk. The kernel reports the end of the old one as a failure.');
    eval { $first->abort; 1 } or $machine->note("The old connection stays until it fails: $@");
}

# A standby can take over from a server that is frozen, whose host keeps the connection alive. A server that is only
# slow still greets. Returns true if there is such a successor, which then comes first among the servers.
sub find_successor {
    my ($self, $connection) = @_;
    my ($current, @others) = @{ $self->{servers} };
    return 0 unless @others && $connection->is_silent && $self->{device}->has_requests_in_flight;
    my ($successor) = grep { NbdConnection::is_served($_) } @others;
    return 0 if !$successor || NbdConnection::is_served($current);
    $self->{servers} = [ $successor, grep { $_ != $successor } @others, $current ];
    return 1;
}

# Tries the servers in turn, beginning with the one that answered last.
sub reconnect {
    my ($self) = @_;
    my ($machine, $servers) = @$self{qw(machine servers)};
    my $start = $machine->uptime;
    my $waited = sub { $machine->uptime - $start };
    my %reasons;
    while (1) {
        my $pause = $FIRST_PAUSE_SECONDS + $PAUSE_GROWTH * $waited->();
        # The random factor spreads out a room whose machines all lost the server in the same instant.
        $machine->pause((0.5 + rand) * ($pause < $MAX_PAUSE_SECONDS ? $pause : $MAX_PAUSE_SECONDS));
        for (1 .. @$servers) {
            my $name = NbdConnection::name_of($servers->[0]);
            if (my $connection = $self->try_server($servers->[0])) {
                $machine->alert(sprintf 'The %s is back after %.1f s, from %s.', $self->{disk}, $waited->(), $name);
                return $connection;
            }
            chomp(my $reason = $@);
            $machine->restart($reason) if $self->boot_has_ended($reason);
            $machine->alert("$name: $reason") if $reason ne ($reasons{$name} // '');
            $reasons{$name} = $reason;
            $machine->restart("The server has not come back in $self->{wait_seconds} s.")
              if $waited->() >= $self->{wait_seconds};
            push @$servers, shift @$servers;
        }
    }
}

# Leaves the reason for a failure in $@. With "/resume", a server that does not know the token refuses it. Otherwise it
# would begin a new boot, on a disk that is not the one that this machine has mounted.
sub try_server {
    my ($self, $server) = @_;
    return scalar eval { NbdConnection->new($server, "$self->{export}/resume") };
}

# The one refusal that is final. The disk may no longer be what this machine's memory takes it to be.
sub boot_has_ended {
    my ($self, $reason) = @_;
    my ($user) = split m{/}, $self->{export};
    return $reason =~ /\bboot of \Q$user\E has ended\b/;
}

1;
