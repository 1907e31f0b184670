# Puts the reconnect daemon together. All that it will ever need is loaded and opened here, since the initrd's files go
# away, and the disk is missing just when the daemon has work to do.
package Daemon;
use strict;
use warnings;
use FirstConnection;
use Machine;
use NbdDevice;
use Reconnector;
use Settings;

# Returns its settings once the root's device is in a daemon's care, or nothing if there is to be none. Dies on failure.
sub start {
    my $settings = Settings::parse(Machine::contents('/proc/cmdline'));
    return if $settings->{wait_seconds} == 0;
    my $device = NbdDevice->find;
    my $first  = FirstConnection->find($settings->{port});
    $settings->{servers} = [ $first->server, @{ $settings->{failover} } ];
    in_daemon($settings, $device, sub { $_[0]->run($first, $_[1]) });
    return $settings;
}

# Makes a further device of a connection, with a daemon of its own. Returns the device's path.
sub connect_device {
    my ($settings, $connection) = @_;
    my $device = NbdDevice->create($connection);
    in_daemon($settings, $device, sub { $_[1]->(); $_[0]->keep($connection) });
    return $device->path;
}

# $run is given a Reconnector, and a function that lets this one return.
sub in_daemon {
    my ($settings, $device, $run) = @_;
    my $machine = Machine->new;
    pipe my $started, my $starting or die "Cannot make a pipe: $!\n";
    if (fork // die "Cannot fork: $!\n") {
        close $starting;
        return if readline $started;
        die "The reconnect daemon has stopped.\n";
    }
    $machine->detach;
    # A failure must not return into the code that started the daemon.
    eval {
        $device->adopt($settings->{wait_seconds}, sub { close $starting });
        $machine->stay_resident;
        my $reconnector = Reconnector->new(%$settings, device => $device, machine => $machine);
        $run->($reconnector, sub { print {$starting} "started\n"; close $starting });
    };
    $machine->alert("The reconnect daemon has stopped: $@");
    exit 1;
}

1;
