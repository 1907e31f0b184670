# Waits for the server's orders, and runs the program order-VERB for each. Orders run side by side.
use strict;
use warnings;
BEGIN { unshift @INC, __FILE__ =~ m{(.*)/} }
use Channel;

my $MAX_PAUSE_SECONDS = 10;
# A boot that the server refuses is about to be restarted.
my $REFUSED_SECONDS  = 60;
my $MAX_OUTPUT_CHARS = 16_384;

$SIG{CHLD} = 'IGNORE';
my ($pause, $last_failure) = (0, '');
while (1) {
    my $text = '';
    my $on_piece = sub {
        ($pause, $last_failure) = (0, '');
        $text .= $_[0];
        start($1) while $text =~ s/\A(.*)\n//;
    };
    my $refusal = eval { Channel::post('/agent/orders', '', $on_piece) };
    my $failure = $refusal ? "$refusal\n" : $@;
    print STDERR $failure if $failure ne $last_failure;
    $last_failure = $failure;
    $pause++ if $pause < $MAX_PAUSE_SECONDS;
    # The random factor spreads out a room whose machines all lost the server in the same instant.
    select undef, undef, undef, (0.5 + rand) * ($refusal ? $REFUSED_SECONDS : $pause);
}

# A line is an id, a verb and its arguments, each in percent-encoding. An empty one only shows that the server is there.
sub start {
    my ($id, $verb, @arguments) = map { s/%(\w\w)/chr hex $1/ger } split / /, $_[0], -1;
    return if !defined $verb || (fork // return);
    $SIG{CHLD} = 'DEFAULT';
    my ($outcome, $output) = run($verb, @arguments);
    # The server takes only whole characters.
    utf8::decode($output) or $output =~ tr/\0-\x7f/?/c;
    $output = substr $output, -$MAX_OUTPUT_CHARS if length $output > $MAX_OUTPUT_CHARS;
    utf8::encode($output);
    eval { Channel::post("/agent/orders/$id/$outcome", $output, sub { }) };
    exit;
}

sub run {
    my ($verb, @arguments) = @_;
    my $program = "$Channel::FOLDER/order-$verb";
    return ('failed', "This machine knows the order $verb only after a restart.") if $verb =~ /[^\w-]/ || !-f $program;
    my $pid = open(my $from, '-|') // return ('failed', "Cannot fork: $!");
    if (!$pid) {
        open STDIN,  '<',  '/dev/null';
        open STDERR, '>&', STDOUT;
        # Perl obeys any "#!" line, also where nothing in /run may be executed.
        exec $^X, $program, @arguments or exit 1;
    }
    my $output = do { local $/; readline $from };
    return (close($from) ? 'done' : 'failed', $output // '');
}
