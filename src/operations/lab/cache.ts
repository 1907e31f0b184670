// Switches the cache's policy, runs shadows, and records traces.
import { resolve } from 'node:path';
import { formatSize } from '../../base/sizes.js';
import { onHost, settings, size, text, texts } from '../arguments.js';
import { operation } from '../operation.js';
import { control, policyLabels, whenLive } from './controls.js';

export const CACHE = [
  operation({
    name: 'policy set',
    summary: 'switch the policy, now and for later starts; connections and cached blocks are kept',
    examples: ['arc', 'cpcs:sigma=0.2', './mine.js'],
    arguments: {
      policy: text('<name>'),
      parameters: settings('--param <name=value>', 'a parameter of the policy; repeatable'),
    },
    effect: 'creates',
    answers: 'The `policy`.',
    async run({ policy, parameters }, context) {
      const { policyByName, policyByNameOrFile } = await import('../../server/policy-files.js');
      const find = context.terminal ? policyByNameOrFile : policyByName;
      const { label } = await find(context.store.catalog, policy, parameters);
      return control(context, 'setPolicy', { policy: label });
    },
    show: ({ policy }, _, store) => `The policy is ${policy}${whenLive(store)}.`,
  }),
  operation({
    name: 'policy shadow',
    summary: 'count what other policies would hit on the live reads',
    description:
      'Run up to eight policies as shadows, which count what they would hit on the live reads and hold no data. ' +
      'Give "off" to stop them.',
    examples: ['lru arc s3-fifo', 'off'],
    arguments: { policies: texts('<names...>') },
    effect: 'creates',
    answers: 'The `policies`.',
    async run({ policies }, context) {
      const named = policies.join() === 'off' ? [] : context.terminal ? policies.join().split(',') : policies;
      return control(context, 'setShadows', { policies: await policyLabels(context, named) });
    },
    show: ({ policies }, _, store) =>
      policies.length === 0
        ? 'No policy runs in the shadow.'
        : `In the shadow${whenLive(store)}: ${policies.join(', ')}. glassdisk stats shows how they do.`,
  }),
  operation({
    name: 'trace start',
    summary: "record the server's requests (default folder: traces, in the store)",
    examples: ['', '/var/tmp/monday --limit 200M'],
    arguments: {
      folder: onHost(text('[folder]')),
      limitBytes: size(
        '--limit <size>',
        'the most disk space to use; the oldest part is deleted first (default: 1GiB)',
      ),
    },
    effect: 'creates',
    answers: 'The `folder` and `limitBytes`.',
    run: ({ folder, limitBytes }, context) =>
      control(context, 'startRecording', { folder: folder && context.terminal ? resolve(folder) : folder, limitBytes }),
    show: ({ limitBytes, folder }, _, store) =>
      `Recording up to ${formatSize(limitBytes)} into ${folder}${whenLive(store)}.`,
  }),
  operation({
    name: 'trace stop',
    summary: 'stop recording; the files are kept',
    run: (_, context) => control(context, 'stopRecording', {}),
    show: () => 'Recording is off.',
  }),
];
