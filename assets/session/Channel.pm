# How a running system speaks to its server. src/server/agents has the other end.
package Channel;
use strict;
use warnings;
use Http;
use Machine;
use NbdConnection;
use Settings;

our $FOLDER = __FILE__ =~ s{/[^/]*\z}{}r;

# Session.pm leaves the kernel's arguments here, with the home disk of someone who has signed in after those were set.
my $settings = Settings::parse(Machine::contents("$FOLDER/boot"));
my $listener = Settings::server($settings->{given}{listener}, 'listener');
# A standby is taken to have its boot listener on the same port.
my @servers = ($listener, map { +{ %$_, port => $listener->{port} } } @{ $settings->{failover} });

# As Http::post, to the first server that can be reached. One that fails comes last from then on.
sub post {
    my ($path, $body, $on_piece) = @_;
    my $proof = join ' ', 'Glassdisk-Boot:', grep { defined } @{ $settings->{given} }{qw(export home)};
    my $failure;
    for (1 .. @servers) {
        my $server     = $servers[0];
        my $host       = NbdConnection::name_of($server);
        my $connection = eval { NbdConnection->connected_to($server) };
        my $refusal;
        return $refusal if $connection
          && eval { $refusal = Http::post($connection, $path, $body, $on_piece, "Host: $host", $proof); 1 };
        $failure = "$host: $@";
        push @servers, shift @servers;
        # The request may have been carried out, so it is not sent again.
        last if $connection;
    }
    die $failure;
}

1;
