# Fetches the hand-outs that wait for the person who runs it, and moves them into their home.
#
# Each is unpacked in a folder of its own, which gets the hand-out's id as its name once all of it is on the disk. Its files
# are then moved out, and the empty folder stays until the server has been told. So each file arrives whole and once,
# wherever this is cut off.
use strict;
use warnings;
BEGIN { unshift @INC, __FILE__ =~ m{(.*)/} }
use Channel;

my $INCOMING       = '.glassdisk-incoming';
my $MAX_NAME_BYTES = 255;
my $LOCK_EX        = 2;

umask 022;
chdir $ENV{HOME} and open my $home, '<', '.' or die "Cannot open the home: $!\n";
flock $home, $LOCK_EX or die "Cannot lock the home: $!\n";
unlink $INCOMING if -l $INCOMING || !-d _;

my %unfinished;
for (split /\n/, ask('/hand-outs')) {
    my ($id, $bytes, $folder) = map { s/%(\w\w)/chr hex $1/ger } split / /, $_, -1;
    $unfinished{$id} = !eval { deliver($id, $bytes, $folder); 1 };
    my $failure = $@ =~ /No space left on device/ ? 'The home is full.' : substr $@ =~ s/\n.*//sr =~ tr/ -~/?/cr, 0, 200;
    # It may have been withdrawn meanwhile, and the others must still arrive.
    eval { ask("/hand-outs/$id/" . ($unfinished{$id} ? 'failed' : 'done'), $failure); 1 } or $unfinished{$id} = 1;
}
run('rm', '-rf', "$INCOMING/$_") for -d $INCOMING ? grep { !$unfinished{$_} } names_in($INCOMING) : ();
rmdir $INCOMING;

sub deliver {
    my ($id, $bytes, $folder) = @_;
    my ($part, $whole) = ("$INCOMING/part", "$INCOMING/$id");
    unlink $whole if -l $whole;
    if (!-d $whole) {
        run('rm', '-rf', $part);
        # Trying would fill the home, and the person could not save meanwhile.
        my ($blocks, $block_bytes) = split ' ', run('stat', '-f', '-c', '%a %S', '.');
        die "No space left on device\n" if $blocks * $block_bytes < $bytes;
        run('mkdir', '-p', "$part/$folder");
        my $unpack = 'perl "$0" "$1" < /dev/null | tar --extract --file=- --warning=none --no-unquote -C "$2"';
        run('bash', '-o', 'pipefail', '-c', $unpack, "$Channel::FOLDER/ask", "/hand-outs/$id", "$part/$folder");
        run('sync', '-f', '.');
        rename $part, $whole or die "Cannot keep the files: $!\n";
    }
    move_all($whole, '.');
    run('sync', '-f', '.');
}

sub move_all {
    my ($from, $to) = @_;
    for my $name (names_in($from)) {
        my $number = 1;
        $number++ until move("$from/$name", "$to/" . numbered($name, $number));
    }
}

# Returns false if the name is taken by something else.
sub move {
    my ($from, $to) = @_;
    my $is_folder = !-l $from && -d _;
    my $is_moved;
    if (!lstat $to) {
        # Unlike rename, link does not replace a file that the person has saved in this very moment.
        $is_moved = $is_folder ? rename($from, $to) : link($from, $to) && unlink $from;
    }
    elsif ($is_folder) {
        return 0 if !(-d _ && -w _ && -x _);
        move_all($from, $to);
        $is_moved = rmdir $from;
    }
    elsif (is_same($from, $to)) { $is_moved = unlink $from }
    # What a new home starts with is nobody's work.
    elsif (is_same("/etc/skel/$to", $to)) { $is_moved = rename $from, $to }
    else { return 0 }
    return $is_moved || die "Cannot move a file into place: $!\n";
}

sub is_same {
    my ($one, $other) = @_;
    return -l $one && -l $other && readlink $one eq readlink $other if -l $one || -l $other;
    return -f $one && -f $other && (stat $one)[7] == (stat $other)[7] && system('cmp', '-s', $one, $other) == 0;
}

# "sheet.odt" becomes "sheet (2).odt".
sub numbered {
    my ($name, $number) = @_;
    return $name if $number == 1;
    my ($stem, $ending) = $name =~ /\A(.+?)((?:\.tar)?\.\w{1,10})?\z/s;
    $ending = " ($number)" . ($ending // '');
    $stem =~ s/[^\x80-\xbf]?[\x80-\xbf]*\z//s while length "$stem$ending" > $MAX_NAME_BYTES;
    return "$stem$ending";
}

sub names_in {
    opendir my $folder, $_[0] or die "Cannot list a folder: $!\n";
    return grep { !/\A\.\.?\z/ } sort readdir $folder;
}

sub ask {
    my ($path, $body) = @_;
    my $answer  = '';
    my $refusal = Channel::post($path, $body // '', sub { $answer .= $_[0] });
    return defined $refusal ? die "$refusal\n" : $answer;
}

# Returns what the program prints, or dies with that.
sub run {
    local $ENV{LC_ALL} = 'C';
    open my $from, '-|', 'sh', '-c', 'exec "$@" 2>&1', 'sh', @_ or die "Cannot run $_[0]: $!\n";
    my $output = do { local $/; readline $from } // '';
    return close $from ? $output : die $output || "$_[0] has failed.\n";
}
