// The command that runs the server.
import { command } from '../command.js';
import { SERVE_OPTIONS } from '../serve-options.js';

export const SERVE = command({
  name: 'serve',
  summary: 'serve every disk over NBD and iSCSI, until SIGTERM or Ctrl-C',
  description:
    'Serve every disk over NBD, and with --iscsi over iSCSI too. On SIGTERM, SIGINT (Ctrl-C) or SIGHUP,' +
    ' the server answers the requests in flight, makes every acknowledged write durable, and exits.',
  examples: ['--listen :10809 --boot :10811 --cache 4G', '--config /etc/glassdisk.yaml', '--standby'],
  arguments: SERVE_OPTIONS,
  // Loaded only here, so that the other commands start quickly.
  run: async (flags, program) => (await import('../run-server.js')).runServer(program, flags),
});
