// A person's time at the recipe's desktop, from power-on to logging out.
import { Guest } from './guest.js';
import type { Lab } from './lab.js';
import { bytesSentTo } from './room.js';
import { addPupils, expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, signIn } from './sign-in.js';

/** A program runs long before it has drawn its window. */
const UNTIL_IDLE = `until vmstat 5 2 | awk 'END { exit $15 < 80 }'; do :; done`;
/** As a modest school PC has. With too little, it would read some files twice. */
const MEMORY_MIB = 4096;

export interface Seat {
  /** The machine is pcN, and the person pupilN. From 1 to 9. */
  readonly number: number;
  readonly network: string;
}

const macOf = (number: number): string => `52:54:00:00:00:0${number}`;

export function addSeat(lab: Lab, number: number): void {
  addPupils(lab, `pupil${number}`);
  lab.show('machine', 'add', macOf(number), `pc${number}`, '--image', 'debian', '--sign-in');
}

export class DesktopSession {
  readonly guest: Guest;
  private readonly bytesBefore: number;

  constructor(
    private readonly seat: Seat,
    flags: readonly string[] = [],
  ) {
    this.bytesBefore = bytesSentTo(seat.network);
    const allFlags = [...FIRMWARE_ON_CONSOLE, '-m', `${MEMORY_MIB}`, ...flags];
    this.guest = new Guest(seat.network, macOf(seat.number), 'bios', allFlags);
  }

  /** All that the machine has received since power-on. */
  get linkMib(): number {
    return Math.round((bytesSentTo(this.seat.network) - this.bytesBefore) / 2 ** 20);
  }

  /** Resolves once the desktop has settled. */
  async signIn(password = PASSWORD): Promise<void> {
    const { number } = this.seat;
    await signIn(this.guest, `pupil${number}`, password);
    await expectShell(this.guest, `pupil${number}`, `pc${number}`);
    await this.guest.expectOutput('until pgrep -u $USER -l xfce4-panel; do sleep 3; done', /panel/);
    await this.settle();
  }

  /** Runs a command as the panel would, and resolves once a window with `name` has settled. The image needs xdotool. */
  async open(name: string, command: string): Promise<void> {
    // xdotool's own wait fails if any window closes meanwhile.
    const untilShown = `until xdotool search --onlyvisible ${name} 2> /dev/null; do sleep 3; done`;
    const script = `setsid -f ${command} < /dev/null > /dev/null 2>&1; ${untilShown}`;
    await this.expectOnDesktop(script, /^[\d ]+$/);
    await this.settle();
  }

  expectOnDesktop(script: string, wanted: RegExp): Promise<void> {
    const onDesktop = `xargs -0 -a /proc/$(pgrep -o xfce4-panel)/environ sh -c 'exec env "$@" sh' -`;
    return this.guest.expectOutput(`echo '${script}' | ${onDesktop}`, wanted);
  }

  async settle(): Promise<void> {
    await this.guest.run(UNTIL_IDLE);
  }

  async logOut(): Promise<void> {
    this.guest.press('pkill -u $USER xfce4-session\n');
    await this.guest.waitFor(/reboot: Restarting system/);
    this.guest.expectNoDiskError();
    await this.guest.destroy();
  }
}
