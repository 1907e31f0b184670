# Gives the system its agent, and the machine to the person who has signed in: connects their home disk, and has systemd
# mount it and log them in.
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

# Takes what Daemon::start has returned.
sub start {
    my ($settings) = @_;
    my ($person, $home, $uid, $ask) = @{ $settings->{given} }{qw(person home uid ask)};
    if (!$person && !$ask) {
        eval { install($settings->{given}); 1 } or print STDERR "glassdisk: This machine will take no orders: $@";
        return;
    }
    my $machine = Machine->new;
    # Without a home, the person's work would be lost at the next boot.
    eval {
        ($person, $home, $uid) = Dialog::sign_in($ask) if !$person;
        "$person $home $uid" =~ m{^[\w.-]+ [\w.-]+/\w+ [1-9]\d+$} or die "The person's name, home disk or id is malformed.\n";
        my %home = (%$settings, export => $home, disk => 'home disk');
        install({ %{ $settings->{given} }, person => $person, home => $home });
        write_units($person, $uid, Daemon::connect_device(\%home, first_connection(\%home, $machine)));
        1;
    } or $machine->restart($@ =~ s/\n//r);
}

# Copies the initrd's files to the system. Those that begin with "#!" can be run, and each unit is started.
sub install {
    my ($given) = @_;
    # A trial boot has no server to speak to.
    return if !$given->{listener};
    umask 022;
    opendir my $files, '/glassdisk' or die "Cannot list /glassdisk: $!\n";
    my @units;
    for my $name (grep { -f "/glassdisk/$_" } readdir $files) {
        my $text    = Machine::contents("/glassdisk/$name");
        my $is_unit = $name =~ /\.(?:service|socket|timer|path)\z/;
        write_file(($is_unit ? $UNITS : $FOLDER) . "/$name", $text);
        chmod 0755, "$FOLDER/$name" if $text =~ /\A#!/;
        push @units, $name if $is_unit && $name !~ /@/;
    }
    write_file("$FOLDER/boot", join '', map { "glassdisk.$_=$given->{$_}\n" } sort keys %$given);
    write_file("$UNITS/user\@.service.d/glassdisk.conf", "[Service]\nEnvironmentFile=-$FOLDER/place\n");
    write_file("$UNITS/multi-user.target.d/glassdisk-agent.conf", "[Unit]\nWants=@units\n");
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
    my ($person, $uid, $device) = @_;
    write_file("$UNITS/glassdisk-home.service", <<"END");
[Unit]
Description=Home disk of $person
Before=systemd-user-sessions.service display-manager.service
FailureAction=reboot

[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/sh $FOLDER/open-home.sh $person $device $uid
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
