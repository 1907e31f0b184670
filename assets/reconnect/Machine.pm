# What the daemon needs of the machine that it runs on: to stay in memory, a console, a clock, and a way to restart.
package Machine;
use strict;
use warnings;

# How long the reason for a restart stays on the screen.
my $READING_SECONDS = 5;
# The kernel refuses a longer line.
my $MAX_LINE_BYTES = 900;

# The numbers of system calls that Perl has no function for, by the ELF number of the processor.
my %SYSTEM_CALLS = (
    62  => { mlockall => 151, prctl => 157, reboot => 169 },    # x86-64
    183 => { mlockall => 230, prctl => 167, reboot => 142 },    # 64-bit Arm
);

# From Linux's headers.
my $MCL_CURRENT              = 1;
my $MCL_FUTURE               = 2;
my $PR_SET_NAME              = 15;
my $PR_SET_IO_FLUSHER        = 57;
my $OOM_SCORE_ADJ_MIN        = -1000;
my $LINUX_REBOOT_MAGIC1      = 0xfee1dead;
my $LINUX_REBOOT_MAGIC2      = 0x28121969;
my $LINUX_REBOOT_CMD_RESTART = 0x01234567;
my $LOG_CRIT                 = 2;
my $LOG_INFO                 = 6;

sub contents {
    my ($path) = @_;
    local $/;
    return scalar readline opened('<', $path);
}

sub opened {
    my ($mode, $path) = @_;
    open my $file, $mode, $path or die "Cannot open $path: $!\n";
    return $file;
}

# The present contents of a short file in /proc or /sys.
sub reread {
    my ($file) = @_;
    sysseek $file, 0, 0;
    sysread $file, my $text, 64;
    return $text;
}

sub new {
    my ($class) = @_;
    my $calls = $SYSTEM_CALLS{ unpack '@18 S', contents('/proc/self/exe') };
    $calls or die "Reconnecting needs an x86-64 or 64-bit Arm system.\n";
    my $sysrq = eval { opened('>', '/proc/sysrq-trigger') };
    my %files = (log => opened('>', '/dev/kmsg'), uptime => opened('<', '/proc/uptime'), sysrq => $sysrq);
    return bless { %files, calls => $calls }, $class;
}

# Makes this process a daemon, which outlasts the initrd, a lack of memory and the signals of a shutdown.
sub detach {
    my ($self) = @_;
    $SIG{$_} = 'IGNORE' for qw(HUP INT PIPE TERM);
    setpgrp;
    syscall $self->{calls}{prctl}, $PR_SET_NAME, my $name = 'glassdisk';
    syswrite opened('>', '/proc/self/oom_score_adj'), $OOM_SCORE_ADJ_MIN;
    open STDIN,  '<', '/dev/null';
    open STDOUT, '>', '/dev/null';
    open STDERR, '>', '/dev/null';
}

# Keeps this process out of swap, and keeps the kernel from waiting for the disk when it finds memory for this process.
sub stay_resident {
    my ($self) = @_;
    my $calls = $self->{calls};
    syscall($calls->{mlockall}, $MCL_CURRENT | $MCL_FUTURE) == 0 or $self->note("Cannot lock memory: $!");
    syscall($calls->{prctl}, $PR_SET_IO_FLUSHER, 1, 0, 0, 0) == 0 or $self->note("Cannot become an I/O flusher: $!");
}

# Seconds on a clock that nobody sets.
sub uptime {
    my ($self) = @_;
    return (split ' ', reread($self->{uptime}))[0];
}

sub pause {
    my ($self, $seconds) = @_;
    select undef, undef, undef, $seconds;
}

# For the kernel's log.
sub note {
    my ($self, $text) = @_;
    $self->write_log($LOG_INFO, $text);
}

# For the console too, even under `quiet`.
sub alert {
    my ($self, $text) = @_;
    $self->write_log($LOG_CRIT, $text);
}

# Like the reset button: nothing is synced or unmounted. Never returns.
sub restart {
    my ($self, $reason) = @_;
    $self->alert("$reason This machine restarts in $READING_SECONDS s.");
    $self->pause($READING_SECONDS);
    # SysRq comes first, since the system call lets drivers such as md wait for the disk.
    syswrite $self->{sysrq}, 'b' if $self->{sysrq};
    syscall $self->{calls}{reboot}, $LINUX_REBOOT_MAGIC1, $LINUX_REBOOT_MAGIC2, $LINUX_REBOOT_CMD_RESTART, 0;
    die "Cannot restart: $!\n";
}

sub write_log {
    my ($self, $level, $text) = @_;
    chomp $text;
    syswrite $self->{log}, "<$level>glassdisk: " . substr($text, 0, $MAX_LINE_BYTES) . "\n";
}

1;
