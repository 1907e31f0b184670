// The sign-in prompts have the US layout, so what they send tells which keys were pressed. This turns that into what is
// printed on the school's keys.
import type { Catalog } from '../store/catalog/catalog.js';
import type { Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';

/** XKB's layouts: the 47 keys row by row, and again with Shift. A space stands for a dead key. */
const LAYOUTS = {
  us: '`1234567890-=qwertyuiop[]\\asdfghjkl;\'zxcvbnm,./~!@#$%^&*()_+QWERTYUIOP{}|ASDFGHJKL:"ZXCVBNM<>?',
  be: '²&é"\'(§è!çà)-azertyuiop $µqsdfghjklmùwxcvbn,;:=³1234567890°_AZERTYUIOP *£QSDFGHJKLM%WXCVBN?./+',
  br: '\'1234567890-=qwertyuiop []asdfghjklç zxcvbnm,.;"!@#$% &*()_+QWERTYUIOP {}ASDFGHJKLÇ ZXCVBNM<>:',
  ch: '§1234567890\' qwertzuiopü $asdfghjklöäyxcvbnm,.-°+"*ç%&/()=? QWERTZUIOPè!£ASDFGHJKLéàYXCVBNM;:_',
  'ch:fr': '§1234567890\' qwertzuiopè $asdfghjkléàyxcvbnm,.-°+"*ç%&/()=? QWERTZUIOPü!£ASDFGHJKLöäYXCVBNM;:_',
  cz: ';+ěščřžýáíé= qwertzuiopú) asdfghjklů§yxcvbnm,.- 1234567890% QWERTZUIOP/(\'ASDFGHJKL"!YXCVBNM?:_',
  de: ' 1234567890ß qwertzuiopü+#asdfghjklöäyxcvbnm,.-°!"§$%&/()=? QWERTZUIOPÜ*\'ASDFGHJKLÖÄYXCVBNM;:_',
  dk: '½1234567890+ qwertyuiopå \'asdfghjklæøzxcvbnm,.-§!"#¤%&/()=? QWERTYUIOPÅ *ASDFGHJKLÆØZXCVBNM;:_',
  es: 'º1234567890\'¡qwertyuiop +çasdfghjklñ zxcvbnm,.-ª!"·$%&/()=?¿QWERTYUIOP *ÇASDFGHJKLÑ ZXCVBNM;:_',
  fi: '§1234567890+ qwertyuiopå \'asdfghjklöäzxcvbnm,.-½!"#¤%&/()=? QWERTYUIOPÅ *ASDFGHJKLÖÄZXCVBNM;:_',
  fr: '²&é"\'(-è_çà)=azertyuiop $*qsdfghjklmùwxcvbn,;:!~1234567890°+AZERTYUIOP £µQSDFGHJKLM%WXCVBN?./§',
  gb: '`1234567890-=qwertyuiop[]#asdfghjkl;\'zxcvbnm,./¬!"£$%^&*()_+QWERTYUIOP{}~ASDFGHJKL:@ZXCVBNM<>?',
  hr: '`1234567890\'+qwertzuiopšđžasdfghjklčćyxcvbnm,.-~!"#$%&/()=?*QWERTZUIOPŠĐŽASDFGHJKLČĆYXCVBNM;:_',
  hu: '0123456789öüóqwertzuiopőúűasdfghjkléáyxcvbnm,.-§\'"+!%/=()ÖÜÓQWERTZUIOPŐÚŰASDFGHJKLÉÁYXCVBNM?:_',
  it: '\\1234567890\'ìqwertyuiopè+ùasdfghjklòàzxcvbnm,.-|!"£$%&/()=?^QWERTYUIOPé*§ASDFGHJKLç°ZXCVBNM;:_',
  latam: '|1234567890\'¿qwertyuiop +}asdfghjklñ{zxcvbnm,.-°!"#$%&/()=?¡QWERTYUIOP *]ASDFGHJKLÑ[ZXCVBNM;:_',
  no: '|1234567890+\\qwertyuiopå \'asdfghjkløæzxcvbnm,.-§!"#¤%&/()=? QWERTYUIOPÅ *ASDFGHJKLØÆZXCVBNM;:_',
  pt: '\\1234567890\'«qwertyuiop+  asdfghjklçºzxcvbnm,.-|!"#$%&/()=?»QWERTYUIOP*  ASDFGHJKLÇªZXCVBNM;:_',
  se: '§1234567890+ qwertyuiopå \'asdfghjklöäzxcvbnm,.-½!"#¤%&/()=? QWERTYUIOPÅ *ASDFGHJKLÖÄZXCVBNM;:_',
  sk: ';+ľščťžýáíé= qwertzuiopúäňasdfghjklô§yxcvbnm,.- 1234567890% QWERTZUIOP/()ASDFGHJKL"!YXCVBNM?:_',
  tr: '"1234567890*-qwertyuıopğü,asdfghjklşizxcvbnmöç.é!\'^+%&/()=?_QWERTYUIOPĞÜ;ASDFGHJKLŞİZXCVBNMÖÇ:',
} as const;
const SETTING = 'keyboard';

export type Keyboard = keyof typeof LAYOUTS;
export const KEYBOARDS = Object.keys(LAYOUTS) as Keyboard[];

export const keyboardOf = (catalog: Catalog): Keyboard => catalog.setting(SETTING) ?? 'us';

export async function setKeyboard({ catalog }: Store, keyboard: Keyboard | undefined): Promise<Outcome> {
  const before = await catalog.read(() => keyboardOf(catalog));
  if (keyboard === undefined) return { report: [`Sign-ins are read as typed on the keyboard ${before}.`] };
  await catalog.write(() => catalog.saveSetting(SETTING, keyboard));
  return { report: [`Sign-ins are now read as typed on the keyboard ${keyboard}. It was ${before}.`] };
}

/** A dead key gives a character that no password has. */
export function asPrintedOn(keyboard: Keyboard, typed: string): string {
  return typed.replace(/[!-~]/g, (key) => LAYOUTS[keyboard][LAYOUTS.us.indexOf(key)].replace(' ', '\ufffd'));
}

/** Whether each character has a key of its own, with or without Shift. */
export function isTypableOn(keyboard: Keyboard, text: string): boolean {
  return [...text].every((each) => each === ' ' || LAYOUTS[keyboard].includes(each));
}
