# Copies the system's Perl into the initrd's memory, and runs the daemon from there. A daemon that ran from the disk
# would keep the file system busy at shutdown, above all after an upgrade of Perl or the C library.
#
# This starts with the mounted system as its root, and with the initrd's root open as file descriptor 3. So an absolute
# path is the system's, and a relative path is the initrd's.
use strict;
use warnings;

my $RUNTIME = 'glassdisk/runtime';

open my $initrd, '<&=', 3 or die "Cannot open the initrd: $!\n";
chdir $initrd or die "Cannot enter the initrd: $!\n";

# Loading the daemon shows which of Perl's files it needs.
unshift @INC, './glassdisk';
require Daemon;
require Session;
copy($INC{$_}, $_) for grep { $INC{$_} =~ m{^/} } keys %INC;
{
    no warnings 'once';
    copy($_, s{.*/(?=auto/)}{}r) for @DynaLoader::dl_shared_objects;
}

my $perl = program('perl');
copy($perl, 'perl');
my $loader;
for (libraries_of($perl)) {
    if    (m{^\s*([^\s/]+) => (/\S+)}) { copy($2, $1) }
    elsif (m{^\s*(/\S+)})              { copy($1, $loader = 'loader') }
}
$loader or die "Perl is not linked against the GNU C library.\n";

# FirstConnection.pm needs this module, which initrds leave out.
if (my $modprobe = program('modprobe')) { system $modprobe, '-q', 'tcp_diag' }

chroot '.' or die "Cannot return to the initrd: $!\n";
# systemd spares a process whose first argument begins with "@", until the file systems are unmounted.
exec {"/$RUNTIME/$loader"} '@glassdisk-reconnect', '--library-path', "/$RUNTIME", "/$RUNTIME/perl", "-I/$RUNTIME",
  '-I/glassdisk', '/glassdisk/main.pl';
die "Cannot run the copy of Perl: $!\n";

sub program {
    my ($name) = @_;
    return (grep { -x } map { "$_/$name" } split /:/, $ENV{PATH})[0];
}

# The lines that ldd would print.
sub libraries_of {
    my ($program) = @_;
    local $ENV{LD_TRACE_LOADED_OBJECTS} = 1;
    open my $lines, '-|', $program, '-v' or die "Cannot run $program: $!\n";
    return <$lines>;
}

sub copy {
    my ($source, $name) = @_;
    my $target = "$RUNTIME/$name";
    mkdir substr $target, 0, pos $target while $target =~ m{/}g;
    open my $from, '<:raw', $source or die "Cannot read $source: $!\n";
    open my $to,   '>:raw', $target or die "Cannot write $target: $!\n";
    local $/;
    print {$to} scalar <$from>;
    close $to and chmod 0755, $target or die "Cannot write $target: $!\n";
}
