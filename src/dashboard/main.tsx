// The console's entry: the sign-in, or else the pages.
import { render } from 'preact';
import { App } from './app.js';
import { hasToken, keepToken, session, tokenIn } from './parts/api.js';
import { SignIn } from './sign-in.js';

function takeTokenFromLink(): void {
  if (!location.hash.startsWith('#token=')) return;
  const token = tokenIn(location.hash);
  // Remove the token from the address bar, where a projector would show it to the class.
  history.replaceState(null, '', location.pathname);
  if (token) keepToken(token);
}

/** Counts tokens, so that nothing of one administrator's page is left for the next. */
let turn = 0;
const draw = (): void => render(hasToken() ? <App key={turn++} /> : <SignIn />, document.body);

/** The second click of a double click would repeat a change, or press a button that the first has only just brought up. */
function dropSecondClick(event: MouseEvent): void {
  if (event.detail < 2 || !(event.target as Element).closest('button')) return;
  event.preventDefault();
  event.stopPropagation();
}

addEventListener('click', dropSecondClick, { capture: true });
takeTokenFromLink();
addEventListener('hashchange', takeTokenFromLink);
session.addEventListener('change', draw);
draw();
