import { resolve } from 'node:path';
import { GlassdiskError } from '../base/errors.js';
import { DEFAULT_POLICY } from '../cache/policies/registry.js';
import type { Catalog } from '../store/catalog/catalog.js';
import { type ArmName, ExperimentLog } from '../store/catalog/experiment-log.js';
import type { Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import { checkRecording } from '../trace/recorder.js';
import type { RecordingSettings } from '../trace/recording-status.js';
import type { CacheManager } from './cache-manager.js';
import { type ExperimentReport, reportOn } from './experiments/experiment-report.js';
import { policyByName } from './policy-files.js';
import { type Settings, savedSetting, saveSetting } from './settings.js';

/** Every shadow simulates each read, and all of them share one thread. */
const MAX_SHADOWS = 8;
/** The most that a recording may take on disk, unless a limit is given. */
const DEFAULT_RECORDING_BYTES = 2 ** 30;

export async function shadowLabels(catalog: Catalog, policies: readonly string[]): Promise<string[]> {
  const choices = await Promise.all(policies.map((text) => policyByName(catalog, text)));
  const confined = choices.find(({ custom, file }) => custom && !file);
  if (confined)
    throw new GlassdiskError(`Shadows run in a thread of their own, so ${confined.name} has to come from a file.`);
  const labels = [...new Set(choices.map(({ label }) => label))];
  if (labels.length > MAX_SHADOWS) throw new GlassdiskError(`At most ${MAX_SHADOWS} shadow policies can run at once.`);
  return labels;
}

export function recordingSettings(store: Store, given: Partial<RecordingSettings>): RecordingSettings {
  const { folder = 'traces', limitBytes = DEFAULT_RECORDING_BYTES } = given;
  return checkRecording({ folder: resolve(store.folder, folder), limitBytes });
}

/** The changes that commands make to the cache. Each is saved in the store, and reaches the server if one is running. */
export class Controls {
  private readonly history: ExperimentLog;

  constructor(
    private readonly store: Store,
    private readonly cacheManager?: CacheManager,
  ) {
    this.history = new ExperimentLog(store.catalog);
  }

  async setPolicy({ policy }: { policy: string }): Promise<Outcome & { policy: string }> {
    const before = await this.policyNow();
    const choice = await policyByName(this.store.catalog, policy);
    await this.store.catalog.write(() => {
      this.checkNoExperiment();
      saveSetting(this.store.catalog, 'policy', choice.label);
    });
    await this.cacheManager?.setPolicy(choice);
    return { policy: choice.label, report: [`Switched the policy from ${before} to ${choice.label}.`] };
  }

  async setShadows({ policies }: { policies: readonly string[] }): Promise<Outcome & { policies: string[] }> {
    const before = await this.store.catalog.read(() => savedSetting(this.store.catalog, 'shadows') ?? []);
    const labels = await shadowLabels(this.store.catalog, policies);
    await this.save('shadows', labels);
    await this.cacheManager?.setShadows(labels);
    const [from, to] = [before, labels].map((some) => some.join(', ') || 'none');
    return { policies: labels, report: [`Changed the shadows from ${from} to ${to}.`] };
  }

  async startRecording(given: Partial<RecordingSettings>): Promise<Outcome & RecordingSettings> {
    const settings = recordingSettings(this.store, given);
    await this.save('recording', settings);
    await this.cacheManager?.setRecording(settings);
    return { ...settings, report: [`Began to record in ${settings.folder}.`] };
  }

  async stopRecording(_nothing: object): Promise<Outcome> {
    // Stop before saving, since the save can fail on a disk that the recording has filled.
    await this.cacheManager?.setRecording(null);
    await this.save('recording', null);
    return { report: ['Stopped recording.'] };
  }

  async startExperiment({
    a,
    b,
    share = 0.5,
  }: {
    a: string;
    b: string;
    share?: number;
  }): Promise<Outcome & ExperimentReport> {
    const before = await this.policyNow();
    const [choiceA, choiceB] = await Promise.all([a, b].map((text) => policyByName(this.store.catalog, text)));
    if (!(share > 0 && share < 1))
      throw new GlassdiskError(`The share of arm B must be between 0 and 1, not ${share}.`);
    const record = await this.store.catalog.write(() => {
      this.checkNoExperiment();
      return this.history.begin({ policyA: choiceA.label, policyB: choiceB.label, shareB: share });
    });
    this.cacheManager?.startExperiment(record, this.history);
    const report = [`Began A/B ${record.id}, of ${choiceA.label} and ${choiceB.label}. The policy was ${before}.`];
    return { ...reportOn(record, []), report };
  }

  /** Ends the A/B, and returns to the policy from before it. */
  async stopExperiment(_nothing: object): Promise<Outcome & ExperimentReport> {
    const id = await this.store.catalog.write(() => {
      const running = this.history.running();
      if (!running) throw new GlassdiskError('No A/B is running.');
      this.history.end(running.id, null);
      return running.id;
    });
    await this.cacheManager?.setPolicy();
    return {
      ...(await this.report({ id })),
      report: [`Stopped A/B ${id}. The policy is ${await this.policyNow()} again.`],
    };
  }

  /** Makes an arm of the latest experiment the policy, and ends that experiment. By default, the winner. */
  async promote({ arm }: { arm?: ArmName }): Promise<Outcome & ExperimentReport> {
    const before = await this.policyNow();
    const { id, arms, winner, verdict } = await this.report({});
    const promoted = arm ?? winner;
    if (!promoted) throw new GlassdiskError(`${verdict} To choose anyway, name the arm: glassdisk ab promote a`);
    const choice = await policyByName(this.store.catalog, arms[promoted].policy);
    await this.store.catalog.write(() => {
      if (this.history.get().id !== id) throw new GlassdiskError('Another A/B has just begun.');
      this.history.end(id, promoted);
      saveSetting(this.store.catalog, 'policy', choice.label);
    });
    await this.cacheManager?.setPolicy(choice);
    const report = [
      `Promoted ${promoted.toUpperCase()} of A/B ${id}. The policy was ${before}, and is ${choice.label}.`,
    ];
    return { ...(await this.report({ id })), report };
  }

  async report({ id }: { id?: number }): Promise<ExperimentReport> {
    await this.cacheManager?.experiment?.save();
    const record = await this.store.catalog.read(() => this.history.get(id));
    return reportOn(record, await this.store.catalog.read(() => this.history.periods(record.id)));
  }

  async reports(_nothing: object): Promise<ExperimentReport[]> {
    const all = await this.store.catalog.read(() => this.history.all());
    return Promise.all(all.map(({ id }) => this.report({ id })));
  }

  private async policyNow(): Promise<string> {
    const { catalog } = this.store;
    return (
      this.cacheManager?.stats().policyLabel ?? catalog.read(() => savedSetting(catalog, 'policy') ?? DEFAULT_POLICY)
    );
  }

  private save<Name extends keyof Settings>(name: Name, value: Settings[Name]): Promise<void> {
    return this.store.catalog.write(() => saveSetting(this.store.catalog, name, value));
  }

  private checkNoExperiment(): void {
    const running = this.history.running();
    if (running)
      throw new GlassdiskError(`A/B ${running.id} is running. End it first, with glassdisk ab promote or ab stop.`);
  }
}
