import { isValidName } from '../base/names.js';
import { sha256Of } from '../base/sha256.js';

/** Makes a valid store name from a name in a trace. An invalid one is cleaned, and gets a hash to keep it unique. */
export function storeNameFor(text: string): string {
  if (isValidName(text)) return text;
  const hash = sha256Of(text).slice(0, 8);
  return `t-${text.replace(/[^\w.-]+/g, '_').slice(0, 48)}-${hash}`;
}
