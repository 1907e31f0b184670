import assert from 'node:assert/strict';
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { scratchFolder } from './lab.js';

/** The longest wait for the console. QEMU runs without KVM here, so a boot is slow. */
const TIMEOUT_MS = 600_000;
const OVMF = '/usr/share/ovmf/OVMF.fd';
/** Secure Boot is on in these, with Microsoft's keys. */
const SECURE_OVMF = { code: '/usr/share/OVMF/OVMF_CODE_4M.ms.fd', variables: '/usr/share/OVMF/OVMF_VARS_4M.ms.fd' };

/** Under BIOS its card has iPXE. Under UEFI it has only the firmware's own PXE, as most real machines do. */
export type Firmware = 'bios' | 'uefi' | 'secure-boot';

function flagsFor(firmware: Firmware): string[] {
  if (firmware !== 'secure-boot') return firmware === 'uefi' ? ['-bios', OVMF] : [];
  const variables = join(scratchFolder(), 'variables.fd');
  copyFileSync(SECURE_OVMF.variables, variables);
  return [
    ...'-machine q35,smm=on -global driver=cfi.pflash01,property=secure,value=on'.split(' '),
    ...['-drive', `if=pflash,format=raw,readonly=on,file=${SECURE_OVMF.code}`],
    ...['-drive', `if=pflash,format=raw,file=${variables}`],
  ];
}

/** A diskless machine in QEMU, driven through its serial console. It has no disk and no kernel. */
export class Guest {
  private readonly qemu: ChildProcessWithoutNullStreams;
  /** What the console has shown since the last match. */
  private screen = '';
  /** All that the console has shown. */
  private transcript = '';

  /** `network` is QEMU's `-netdev`, without an id. */
  constructor(network: string, mac: string, firmware: Firmware = 'bios', flags: readonly string[] = []) {
    const card = `virtio-net-pci,netdev=net,mac=${mac}`;
    this.qemu = spawn('qemu-system-x86_64', [
      ...'-accel tcg -m 1024 -display none -monitor none -serial stdio -boot n'.split(' '),
      ...flags,
      ...['-netdev', `${network},id=net`],
      ...['-device', firmware === 'bios' ? card : `${card},romfile=,bootindex=0`],
      ...flagsFor(firmware),
    ]);
    for (const stream of [this.qemu.stdout, this.qemu.stderr]) {
      stream.on('data', (text: Buffer) => {
        this.screen += text;
        this.transcript += text;
        if (process.env.GLASSDISK_SHOW_CONSOLE) process.stderr.write(text);
      });
    }
    process.on('exit', () => this.qemu.kill());
  }

  /** `what` names the boot in the test's output. */
  async logIn(what: string, password?: string): Promise<this> {
    const startMs = Date.now();
    await this.waitFor(/login: /);
    this.type('root');
    if (password) {
      await this.waitFor(/Password: /);
      this.type(password);
    }
    await this.waitFor(/root@[\w.-]+:~# /);
    console.log(`${what}: logged in after ${Math.round((Date.now() - startMs) / 1000)} s`);
    return this;
  }

  /** Returns what the command printed, on one line. */
  async run(command: string): Promise<string> {
    // The console echoes the command, so the markers are spelled in a way that only the shell puts together.
    this.type(`echo "<""<" $( (${command}) 2>&1 ) ">"">"`);
    // The kernel may write to the console in the middle of the line.
    return (await this.waitFor(/<<(.*?)>>/s))[1].replace(/\[ *\d+\.\d{6}\] .*\r?\n/g, '').trim();
  }

  async expectOutput(command: string, wanted: RegExp): Promise<void> {
    const output = await this.run(command);
    console.log(`  # ${command}\n  ${output}`);
    assert.match(output, wanted);
  }

  /** For when the guest can no longer be asked for its log. */
  expectNoDiskError(): void {
    assert.deepEqual(this.transcript.match(/(?:I\/O error, dev|EXT4-fs error \(|BTRFS (?:error|critical)).*/g), null);
  }

  async reboot(): Promise<void> {
    this.type('reboot');
    await this.waitFor(/reboot: Restarting system/);
  }

  async powerOff(): Promise<void> {
    const exited = once(this.qemu, 'exit');
    this.type('poweroff');
    await this.waitFor(/reboot: Power down/);
    await exited;
  }

  /** Pulls the plug. */
  async destroy(): Promise<void> {
    const exited = once(this.qemu, 'exit');
    this.qemu.kill();
    await exited;
  }

  press(keys: string): void {
    this.qemu.stdin.write(keys);
  }

  private type(line: string): void {
    this.press(`${line}\n`);
  }

  async waitFor(pattern: RegExp): Promise<RegExpExecArray> {
    for (const giveUpAt = Date.now() + TIMEOUT_MS; ; await sleep(100)) {
      const match = pattern.exec(this.screen);
      if (match) {
        this.screen = this.screen.slice(match.index + match[0].length);
        return match;
      }
      if (this.qemu.stdout.closed || this.screen.includes('(initramfs)') || Date.now() > giveUpAt) {
        throw new Error(`The console never showed ${pattern}. It ends with:\n${this.screen.slice(-3000)}`);
      }
    }
  }
}
