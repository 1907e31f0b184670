// Opens the console of a test's own server in Chromium. Any complaint of the page fails `expectClean`.
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, vi } from 'vitest';
import { launchChromium } from './browser.js';
import { openStore, serveWhole, stockStore } from './lab.js';
import { needPrograms } from './needs.js';

export const MARKUP = '<img src=x onerror=alert(1)> & "more"';
export const PHONE = { width: 360, height: 740 };

/** Wider than a phone's layout, and no larger, since Chromium draws every frame without a graphics card. */
const DESK = { width: 800, height: 600 };
const PICTURES = process.env.GLASSDISK_PICTURES;
/** Each test has dozens of steps, which wait their turn on a busy host. */
export const SLOW = { timeout: 400_000 };

// One tab serves all tests, since a new one costs seconds. Each server has its own port, and so its own storage.
let browser = null;
export let page = null;

/** Each file of tests passes this to `afterAll`. */
export async function closeBrowser() {
  await browser?.close();
  browser = page = null;
}

export async function openConsole(context, { users, ...options } = {}) {
  needPrograms(context, 'chromium');
  const store = openStore();
  const disks = await stockStore(store, { users });
  const server = await serveWhole(store, options);
  browser ??= await launchChromium();
  page ??= await browser.newPage({ deviceScaleFactor: PICTURES ? 1 : 0.25 });
  page.setDefaultTimeout(120_000);
  await page.setViewportSize(DESK);
  const complaints = [];
  onTestFinished(async () => {
    await page.removeAllListeners('request').removeAllListeners('pageerror').removeAllListeners('console').unrouteAll();
    await page.goto('about:blank');
  });
  page.on('request', (request) => request.url().startsWith(server.url) || complaints.push(request.url()));
  page.on('pageerror', (error) => complaints.push(error.message));
  // Chromium logs each refusal by the API. Markup that took effect would cause a 404, or break the page's policy.
  page.on(
    'console',
    (line) => line.type() === 'error' && !/status of 40[19]/.test(line.text()) && complaints.push(line.text()),
  );
  // Selectors by role would cost most of this file's time.
  const named = (tag, name) => `${tag}:is([aria-label="${name}"], :not([aria-label]):text-is("${name}"))`;
  // biome-ignore lint/performance/useDomNodeTextContent: only what is shown counts.
  const textOf = (selector) => page.evaluate((css) => document.querySelector(css)?.innerText ?? '', selector);
  const sees = (selector, pattern) =>
    vi.waitFor(async () => expect(await textOf(selector)).toMatch(pattern), { timeout: 60_000, interval: 200 });
  const press = (name) => page.locator(named('button', name)).last().click();
  const fill = async (values) => {
    for (const [name, value] of Object.entries(values)) {
      const field = page.locator(`dialog [name="${name}"]`);
      await (value === true ? field.check() : value.option ? field.selectOption(value.option) : field.fill(value));
    }
  };
  const submit = async () => {
    // The runs of the backup arrive after their dialog has opened.
    await page.locator('dialog select[required]:empty').waitFor({ state: 'detached' });
    await page.locator('dialog [type=submit]').click();
  };
  const finish = async () => {
    await submit();
    await page.waitForFunction(() => !document.querySelector('dialog, .message.running'), null, { polling: 50 });
  };
  /** Presses a button, fills in its dialog, and agrees to it if it says `plan`. */
  const chore = async (button, values, plan, last = {}) => {
    await press(button);
    await fill(values ?? {});
    if (values && plan) await submit();
    if (plan) await sees('dialog', plan);
    await fill(last);
    await finish();
  };
  const ui = {
    sees,
    press,
    fill,
    submit,
    finish,
    chore,
    enter: () => page.goto(`${server.url}/#token=${server.token}`),
    follow: (name) => page.locator(named('a', name)).first().click(),
    tick: (name) => page.locator(`input[aria-label="${name}"]`).click(),
    focus: () => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent),
    async download(action) {
      const [file] = await Promise.all([page.waitForEvent('download'), action()]);
      return readFileSync(await file.path(), 'utf8');
    },
    picture: (name) => PICTURES && page.screenshot({ path: `${PICTURES}/${name}.png` }),
    async expectClean() {
      expect(complaints).toEqual([]);
      expect(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth)).toBeLessThanOrEqual(0);
    },
  };
  return { store, catalog: store.catalog, server, ...ui, ...disks };
}
