# Gives the machine to the person who has signed in: connects their home disk, and has systemd mount it and log them in.
# src/netboot/sign-in/initrd-messages.ts writes the kernel arguments that this reads.
package Session;
use strict;
use warnings;
use Daemon;
use Dialog;
use Machine;
use NbdConnection;

# The server has just granted the disk, so only a restart of the server or a short command can be in the way.
my $CONNECT_SECONDS = 60;
# The initrd's /run becomes the system's.
my $UNITS  = '/run/systemd/system';
my $FOLDER = '/run/glassdisk';

# Does nothing on a machine at which nobody signs in. Takes what Daemon::start has returned.
sub start {
    my ($settings) = @_;
    my ($person, $home, $ask) = @{ $settings->{given} }{qw(person home ask)};
    return if !$person && !$ask;
    my $machine = Machine->new;
    # Without a home, the person's work would be lost at the next boot.
    eval {
        ($person, $home) = Dialog::sign_in($ask) if !$person;
        "$person $home" =~ m{^[\w.-]+ [\w.-]+/\w+$} or die "The name of the person or the home disk is malformed.\n";
        my %home = (%$settings, export => $home, disk => 'home disk');
        write_units($person, Daemon::connect_device(\%home, first_connection(\%home, $machine)));
        1;
    } or $machine->restart($@ =~ s/\n//r);
}

sub first_connection {
    my ($home, $machine) = @_;
    my $end = $machine->uptime + $CONNECT_SECONDS;
    while (1) {
        for my $server (@{ $home->{servers} }) {
            my $connection = eval { NbdConnection->new($server, $home->{export}) };
            return $connection if $connection;
        }
        die "The home disk cannot be opened: $@" if $machine->uptime > $end;
        $machine->pause(2);
    }
}

sub write_units {
    my ($person, $device) = @_;
    write_file("$FOLDER/$_", Machine::contents("/glassdisk/$_")) for qw(open-home.sh desktops.sh await-logout.sh);
    write_file("$UNITS/glassdisk-home.service", <<"END");
[Unit]
Description=Home disk of $person
Before=systemd-user-sessions.service display-manager.service
FailureAction=reboot

[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/sh $FOLDER/open-home.sh $person $device
StandardError=journal+console
END
    write_file("$UNITS/multi-user.target.d/glassdisk.conf", "[Unit]\nWants=glassdisk-home.service\n");
    # Logging out restarts the machine, or the next person would be logged in as this one. systemd reads such files
    # in the order of their names, and this one must follow an image's own override.conf.
    write_file("$UNITS/$_.service.d/zz-glassdisk.conf", <<"END") for 'getty@tty1', 'serial-getty@';
[Unit]
Requires=glassdisk-home.service
After=glassdisk-home.service
SuccessAction=reboot

[Service]
EnvironmentFile=$FOLDER/login
ExecStart=
ExecStart=-/sbin/agetty --autologin \${LOGIN} --noclear --keep-baud %I \$TERM
Restart=no
END
    write_file("$UNITS/$_.service.d/zz-glassdisk.conf", "[Unit]\nWants=glassdisk-logout.service\n") for qw(gdm gdm3 sddm);
    write_file("$UNITS/glassdisk-logout.service", <<"END");
[Unit]
Description=Restart when $person logs out
Requires=glassdisk-home.service
After=glassdisk-home.service
SuccessAction=reboot
FailureAction=reboot

[Service]
EnvironmentFile=$FOLDER/login
ExecStart=/bin/sh $FOLDER/await-logout.sh
END
}

sub write_file {
    my ($path, $text) = @_;
    mkdir substr $path, 0, pos $path while $path =~ m{/}g;
    my $file = Machine::opened('>', $path);
    print {$file} $text;
    close $file or die "Cannot write $path: $!\n";
}

1;
