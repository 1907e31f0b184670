// `npm run docs`: writes the generated pages of the manual. test/manual.test.ts fails while they are out of date.
import { writeFileSync } from 'node:fs';
import { GENERATED_PAGES } from './pages.js';

for (const [path, generate] of Object.entries(GENERATED_PAGES)) {
  writeFileSync(new URL(`../../${path}`, import.meta.url), await generate());
  console.log(`Wrote ${path}`);
}
