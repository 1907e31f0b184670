# Reads the daemon's settings from the kernel's command line, where src/netboot/reconnect/arguments.ts puts them.
package Settings;
use strict;
use warnings;
use Socket qw(AF_INET AF_INET6 inet_pton);

sub parse {
    my ($command_line) = @_;
    # The last one wins, as with the kernel's own arguments.
    my %given = map { /^glassdisk\.(\w+)=(.*)$/ } split ' ', $command_line;
    my $value = sub {
        my ($name, $form) = @_;
        return $given{$name} if ($given{$name} // '') =~ $form;
        die "The kernel argument glassdisk.$name is missing or malformed.\n";
    };
    return {
        export       => $value->('export', qr{^[\w.-]+/[\w.-]+$}),
        port         => $value->('port',   qr/^\d{1,5}$/),
        wait_seconds => $value->('wait',   qr/^\d{1,7}$/),
        failover     => [ map { server($_, 'failover') } split /,/, $given{failover} // '' ],
        given        => \%given,
    };
}

# A server is its address family, its packed IP address and its port.
sub server {
    my ($text, $argument) = @_;
    my ($ipv6, $ipv4, $port) = $text =~ /^(?:\[(.+)\]|([\d.]+)):(\d{1,5})$/;
    my $family  = $ipv6 ? AF_INET6 : AF_INET;
    my $address = $port && inet_pton($family, $ipv6 // $ipv4);
    $address or die "$text in the kernel argument glassdisk.$argument is not an IP address and a port.\n";
    return { family => $family, address => $address, port => $port };
}

1;
