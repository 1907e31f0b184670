// New passwords, to be read out, or printed and cut apart. They are kept nowhere but on this page.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Slip } from '../../people/renew-passwords.js';
import { Button, PageHead } from './widgets.js';

export function Slips({ slips, onDone }: { slips: readonly Slip[]; onDone(): void }): VNode {
  const page = useRef<HTMLElement>(null);
  useLayoutEffect(() => page.current?.querySelector('h1')?.focus(), []);
  return (
    <main ref={page}>
      <PageHead title="New passwords" about="They are shown only now. Print them, or have them copied down.">
        <Button look="primary" onClick={() => print()}>
          Print
        </Button>
        <Button onClick={onDone}>Done</Button>
      </PageHead>
      <ul class="slips">
        {slips.map((slip) => (
          <li key={slip.name}>
            <p>
              <bdi>{slip.fullName || slip.name}</bdi> <span class="faint">{slip.class}</span>
            </p>
            <small>Name</small>
            <code>{slip.name}</code>
            <small>Password</small>
            <code>{slip.password}</code>
          </li>
        ))}
      </ul>
    </main>
  );
}
