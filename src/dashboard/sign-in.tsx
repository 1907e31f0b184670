// Signing in, with a password or with the admin token.
import type { TargetedSubmitEvent, VNode } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { SignInOffer } from '../admin/sign-in.js';
import { messageOf } from '../base/errors.js';
import { keepToken, send, tokenIn, Unauthorised, whyTokenWasLost } from './parts/api.js';
import { TextField, valuesOf } from './parts/fields.js';
import type { Values } from './parts/lab.js';
import { keptMessages } from './parts/messages.js';
import { Failure, Hint } from './parts/widgets.js';

async function byPassword({ name = '', password }: Values): Promise<string> {
  return (await (await send('sign-in', { body: { name: name.trim(), password } })).json()).token;
}

async function byToken({ token: text = '' }: Values): Promise<string> {
  const token = tokenIn(text) ?? '';
  await send('session', { headers: { authorization: `Bearer ${token}` } }).catch((error) => {
    throw error instanceof Unauthorised ? new Error('That token is not the right one.') : error;
  });
  return token;
}

export function SignIn(): VNode {
  const page = useRef<HTMLElement>(null);
  const [takesPassword, setTakesPassword] = useState<boolean>();
  const [failure, setFailure] = useState<string>();
  useEffect(() => {
    document.title = 'Sign in · glassdisk';
    send('sign-in')
      .then((response): Promise<SignInOffer> => response.json())
      // The server cannot see a proxy without TLS on its own host, but the browser can.
      .then((offer) => setTakesPassword(offer.takesPassword && (isSecureContext || offer.allowsPlainHttp)))
      .catch((error) => setFailure(`The server does not answer. Reload the page to try again. ${messageOf(error)}`));
  }, []);
  useLayoutEffect(() => page.current?.querySelector('input')?.focus(), [takesPassword]);
  const attempt = (getToken: (values: Values) => Promise<string>) => (event: TargetedSubmitEvent<HTMLFormElement>) => {
    const values = valuesOf(event);
    (event.currentTarget.querySelector('[type=password]') as HTMLInputElement).value = '';
    setFailure(undefined);
    getToken(values).then(keepToken, (error) => setFailure(messageOf(error)));
  };
  const ending = whyTokenWasLost();
  const jobs = keptMessages().filter(({ state }) => state === 'running');
  return (
    <main class="sign-in card" ref={page}>
      <h1 class="brand">
        <img src="icon.svg" alt="" width="34" height="34" /> glassdisk
      </h1>
      {ending && (
        <p class="notice warning" role="status">
          {ending} Sign in again
          {jobs.length > 0 && ` to see what became of: ${jobs.map(({ title }) => title).join('; ')}`}.
        </p>
      )}
      <Failure>{failure}</Failure>
      {takesPassword && (
        <form method="post" onSubmit={attempt(byPassword)}>
          <TextField label="Name" name="name" autocomplete="username" required />
          <TextField label="Password" name="password" autocomplete="current-password" isSecret required />
          <button type="submit" class="primary">
            Sign in
          </button>
        </form>
      )}
      {takesPassword === false && (
        <p class="notice warning">
          You cannot use a password here, because this connection is not encrypted. Give the server a certificate with{' '}
          <code>--admin-tls-cert</code>.
        </p>
      )}
      {takesPassword !== undefined && (
        <form method="post" onSubmit={attempt(byToken)}>
          <Hint>
            Or run <code>glassdisk console</code> on the server and open its link, or paste the link or its token here.
          </Hint>
          <TextField label="Token" name="token" isSecret required />
          <button type="submit">Use token</button>
        </form>
      )}
    </main>
  );
}
