// Reads why a directory has refused a person's bind. It passes on only what the directory says to whoever tries.
import { type BerReader, Control, ResultCodeError } from 'ldapts';

const EXPIRED = 'Your password has expired. Change it elsewhere, or ask an administrator.';
const RESET = 'Your password has to be changed first. Do that elsewhere, or ask an administrator.';
const LOCKED = 'This account is locked. Try again later, or ask an administrator.';
const CLOSED = 'This account is disabled or has expired. Ask an administrator.';
const NOT_NOW = 'This account may not sign in at this time.';
const REFUSED = 'The directory refuses this account. Ask an administrator.';

/** Active Directory gives a code after "data". 389 Directory Server and FreeIPA give words. The first that fits holds. */
const SIGNS: readonly (readonly [RegExp, string])[] = [
  [/\bdata 532\b|password (is |has )?expired/i, EXPIRED],
  [/\bdata 773\b/, RESET],
  [/\bdata 775\b|\blocked|retry limit|too many failed/i, LOCKED],
  [/\bdata (533|701)\b|account.* (inactiv|disabled|expired)/i, CLOSED],
  [/\bdata 530\b/, NOT_NOW],
  [/\bdata (52f|531|569)\b/, REFUSED],
];
/** The entry is missing, an alias or without a password, or that is wrong. */
const WRONG = [32, 33, 36, 48, 49];
/** "Constraint violation" and "unwilling to perform". */
const BARRED = [19, 53];
/** With these words, the second is about the server or the connection, and so about everybody. */
const EVERYBODY = /\bSSF\b|not supported|disallowed|operation restricted/i;
/** By the control's error number. */
const POLICY_ERRORS = [EXPIRED, LOCKED, RESET];
const [WARNING_TAG, ERROR_TAG] = [0xa0, 0x81];

/** Sent with a bind, it asks for the state of the password (draft-behera-ldap-password-policy), and takes the answer. */
export class PasswordPolicy extends Control {
  /** For a pupil's screen. A bind can succeed and still have it. */
  advice: string | undefined;

  constructor() {
    super('1.3.6.1.4.1.42.2.27.8.5.1');
  }

  protected override parseControl(reader: BerReader): void {
    if (reader.readSequence() === null) return;
    if (reader.peek() === WARNING_TAG) reader.readString(WARNING_TAG, true);
    if (reader.peek() === ERROR_TAG) this.advice = POLICY_ERRORS[reader.readString(ERROR_TAG, true)?.[0] ?? -1];
  }
}

/** Whether a bind's error means "not this account", and not that the directory is out of order. */
export function isRefusal(error: unknown): error is ResultCodeError {
  if (!(error instanceof ResultCodeError)) return false;
  return WRONG.includes(error.code) || (BARRED.includes(error.code) && !EVERYBODY.test(error.message));
}

/** For a pupil's screen. Undefined if the directory says no more than that the name or the password is wrong. */
export function adviceOn({ code, message }: ResultCodeError): string | undefined {
  return SIGNS.find(([sign]) => sign.test(message))?.[1] ?? (BARRED.includes(code) ? REFUSED : undefined);
}
