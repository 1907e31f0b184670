# Sends a request to the boot listener, and hands on its answer as that comes.
package Http;
use strict;
use warnings;

# A server that is busy or has nothing to say still sends an empty line now and then, so this long a silence means
# that it has gone.
my $SILENT_SECONDS = 120;
my $PIECE_BYTES    = 65_536;

# Calls $on_piece with each piece of the answer. Returns the text of a refusal, or nothing. Dies if the answer is not
# whole. Takes what NbdConnection->connected_to returns.
sub post {
    my ($connection, $path, $body, $on_piece, @headers) = @_;
    $path =~ m{^/[!-~]*\z} or die "The path is malformed.\n";
    $connection->set_timeouts($SILENT_SECONDS);
    my $socket = $connection->handle;
    local $SIG{PIPE} = 'IGNORE';
    my $request = join "\r\n", "POST $path HTTP/1.1", 'Connection: close', 'Content-Type: text/plain',
      'Content-Length: ' . length $body, @headers, '', $body;
    # A server that refuses a request may hang up before its end, and has said why.
    substr $request, 0, syswrite($socket, $request) || length $request, '' while length $request;

    my $head = line($socket, "\r\n\r\n");
    my ($status) = $head =~ m{^HTTP/\S+ (\d+)} or die "The server's reply is malformed.\n";
    my $refusal = '';
    $on_piece = sub { $refusal .= $_[0] } if $status >= 300;
    if ($head =~ /^transfer-encoding: chunked/mi) {
        while (my $bytes = hex line($socket, "\r\n")) {
            pass_on($socket, $bytes, $on_piece);
            line($socket, "\r\n");
        }
    }
    else { pass_on($socket, $head =~ /^content-length: (\d+)/mi ? $1 : 0, $on_piece) }
    return if $status < 300;
    return $refusal =~ /^\{"error":"(.+)"\}\z/s ? $1 =~ s/\\(["\\])/$1/gr : "The server refuses, with status $status.";
}

sub line {
    (my $socket, local $/) = @_;
    my $line = readline($socket) // '';
    chomp $line or broken();
    return $line;
}

sub pass_on {
    my ($socket, $bytes, $on_piece) = @_;
    while ($bytes > 0) {
        $bytes -= read($socket, my $piece, $bytes < $PIECE_BYTES ? $bytes : $PIECE_BYTES) || broken();
        $on_piece->($piece);
    }
}

sub broken { die "The server's reply has broken off.\n" }

1;
