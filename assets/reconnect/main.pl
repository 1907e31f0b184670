use strict;
use warnings;
use Daemon;
use Session;

my $settings = Daemon::start();
Session::start($settings) if $settings;
