# Asks on the console who is there, for a boot loader that cannot. The server decides, and sends each further question.
package Dialog;
use strict;
use warnings;
use Http;
use Machine;
use NbdConnection;
use Settings;

my $MAX_REPLY_BYTES = 65_536;

# From Linux's asm-generic/ioctls.h, termbits.h and linux/kd.h.
my $TCGETS       = 0x5401;
my $TCSETS       = 0x5402;
my $KDGKBENT     = 0x4B46;
my $ECHO         = 8;
my $LFLAG_OFFSET = 12;

# Returns the person, the export name of their home disk and their id. Dies if the machine has to restart.
sub sign_in {
    my ($place) = @_;
    my ($address, $path) = $place =~ m{^([^/]+)(/\S+)$} or die "The kernel argument glassdisk.ask is malformed.\n";
    my $server  = Settings::server($address, 'ask');
    my $console = Machine::opened('+<', '/dev/console');
    local $SIG{INT} = local $SIG{QUIT} = local $SIG{TSTP} = 'IGNORE';
    # Clears the screen, where the question would be lost among the kernel's messages.
    syswrite $console, "\e[H\e[2J";
    my $layout = has_us_layout($console) ? '' : "\nas printed";
    my $next   = $path;
    while (1) {
        my $name = ask($console, "\nglassdisk: Sign in.\nName: ");
        next if $name eq '';
        my $reply = post($console, $server, $next, "$name\n" . ask_unseen($console, 'Password: ') . $layout);
        $next = $reply =~ /^login (\S+)$/m ? $1 : $path;
        while (1) {
            return ($1, $2, $3) if $reply =~ /^session (\S+) (\S+) (\S+)$/m;
            die "$1\n" if $reply =~ /^restart (.*)$/m;
            syswrite $console, "$_\n" for $reply =~ /^say (.*)$/mg;
            my $chosen = choose($console, $reply =~ /^choice (.*)$/mg) or last;
            $reply = post($console, $server, $chosen, '');
        }
    }
}

# Some initrds load the system's own layout, and a serial console has none. Other layouts differ at one of these keys.
sub has_us_layout {
    my ($console) = @_;
    my %us = (12 => '-', 16 => 'q', 39 => ';', 43 => '\\');
    for my $key (keys %us) {
        ioctl $console, $KDGKBENT, my $entry = pack 'CCS', 0, $key, 0 or return 0;
        return 0 if unpack('x2 S', $entry) % 256 != ord $us{$key};
    }
    return 1;
}

# Each choice is "PATH LABEL". Returns a path, or nothing if there is no choice or the person cancels.
sub choose {
    my ($console, @choices) = @_;
    return if !@choices;
    syswrite $console, "  $_. " . ($choices[ $_ - 1 ] =~ s/^\S+ //r) . "\n" for 1 .. @choices;
    my $number = ask($console, 'Type a number, or nothing to cancel: ');
    return if $number !~ /^[1-9]\d*$/ || $number > @choices;
    return $choices[ $number - 1 ] =~ s/ .*//r;
}

sub ask {
    my ($console, $prompt) = @_;
    syswrite $console, $prompt;
    defined sysread $console, my $line, 1024 or die "Cannot read the keyboard: $!\n";
    return $line =~ s/\r?\n\z//r;
}

sub ask_unseen {
    my ($console, $prompt) = @_;
    ioctl $console, $TCGETS, my $modes = "\0" x 64 or die "Cannot hide a password on this console: $!\n";
    my $silent = $modes;
    substr $silent, $LFLAG_OFFSET, 4, pack 'L', unpack("\@$LFLAG_OFFSET L", $modes) & ~$ECHO;
    ioctl $console, $TCSETS, $silent;
    my $line = ask($console, $prompt);
    ioctl $console, $TCSETS, $modes;
    syswrite $console, "\n";
    return $line;
}

# Returns the body of the reply. A failure becomes a reply that names it.
sub post {
    my ($console, $server, $path, $body) = @_;
    my $host = NbdConnection::name_of($server);
    my $reply = eval {
        my ($text, $is_told) = ('', 0);
        my $on_piece = sub {
            length($text .= $_[0]) <= $MAX_REPLY_BYTES or die "The server's reply is malformed.\n";
            syswrite $console, "The server is busy. Please wait.\n" if $text =~ /\A\n/ && !$is_told++;
        };
        my $refusal = Http::post(NbdConnection->connected_to($server), $path, $body, $on_piece, "Host: $host");
        die "$refusal\n" if defined $refusal;
        $text;
    };
    # The text goes to the console, so it must hold no escape sequences.
    return ($reply // "say $host: $@") =~ tr/\n -~/?/cr;
}

1;
