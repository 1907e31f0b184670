// The routes by which a person signs in: through iPXE, or through the second initrd under a boot loader that cannot ask.

import { PassThrough } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import { SCRIPT_HEADING } from '../../netboot/ipxe.js';
import {
  loginReply,
  menuReply,
  refusalReply,
  restartReply,
  sessionArguments,
  sessionReply,
} from '../../netboot/sign-in/initrd-messages.js';
import {
  forgettingPassword,
  loginIn,
  loginScript,
  menuScript,
  signInRefusalScript,
} from '../../netboot/sign-in/ipxe-scripts.js';
import { ASK_PATH, type BootContext } from './boot-context.js';
import type { BootPlan } from './boot-planner.js';
import type { Caller, MachineRequest } from './callers.js';
import type { DialogClient, DialogStep, Login, StartSystem } from './sign-in-dialogs.js';

const IPXE_PATH = '/sign-in';
/** Room for the longest name and password. */
const MAX_BODY_BYTES = 2048;
/** iPXE and the second initrd give up after 120 s without a byte of the body, and the listener itself after 60 s. */
const BEAT_MS = 10_000;

/** How one kind of client is spoken to. */
interface Dialect extends Pick<DialogClient, 'show'> {
  readonly path: string;
  /** What every reply begins with. */
  readonly heading: string;
  start(caller: Caller, ...chosen: Parameters<StartSystem>): Promise<string>;
  askLogin(caller: Caller, title: string, path: string): string;
  refuse(cause: string): string;
  finish?(reply: string): string;
}

type LoginRoute = { Params: { mac: string; ticket?: string } };
type Answer = { Params: { mac: string; ticket: string; choice: string } };

export function loginScriptFor({ listener, folder }: Caller): string {
  return loginScript(listener, folder + IPXE_PATH);
}

export function addSignInRoutes(
  app: FastifyInstance,
  context: BootContext,
  scriptOf: (caller: Caller, plan: BootPlan) => string,
): void {
  const { dialogs, planner } = context;
  const ipxe: Dialect = {
    path: IPXE_PATH,
    heading: SCRIPT_HEADING,
    show: menuScript,
    askLogin: ({ listener }, title, path) => loginScript(listener, path, title),
    refuse: signInRefusalScript,
    finish: forgettingPassword,
    start: async (caller, system, person, homeExport) =>
      scriptOf(caller, await planner.plan(caller, system, sessionArguments(person, homeExport))),
  };
  const initrd: Dialect = {
    path: ASK_PATH,
    heading: '',
    show: menuReply,
    askLogin: (_caller, title, path) => loginReply(title, path),
    refuse: refusalReply,
    async start(caller, system, person, homeExport) {
      // The machine is running its own system already. Another may need another kernel.
      if (system === caller.own.name) return sessionReply(person, homeExport);
      const plan = await planner.plan(caller, system, sessionArguments(person, homeExport));
      context.keepForRestart(caller, person, plan);
      return restartReply(plan.title);
    },
  };
  const respond = (dialect: Dialect, request: MachineRequest, reply: FastifyReply, step: DialogStep): FastifyReply =>
    replyPatiently(reply, dialect.heading, (hungUp) => {
      const { path, show, askLogin, start, refuse, finish } = dialect;
      const clientOf = (caller: Caller): DialogClient => ({
        path: caller.folder + path,
        hungUp,
        show,
        askLogin: (...question) => askLogin(caller, ...question),
        start: (...chosen) => start(caller, ...chosen),
      });
      return context.answer(request, (caller) => step(caller, clientOf(caller)), refuse).then(finish);
    });
  const answering = (dialect: Dialect) => (request: FastifyRequest<Answer>, reply: FastifyReply) => {
    const { ticket, choice } = request.params;
    return respond(dialect, request, reply, (caller, client) => dialogs.answer(caller, ticket, choice, client));
  };
  const loggingIn =
    (login: Login, ticket?: string): DialogStep =>
    (caller, client) =>
      ticket ? dialogs.takeNewPassword(caller, ticket, login, client) : dialogs.signIn(caller, login, client);

  for (const ticket of ['', '/:ticket'])
    app.get<LoginRoute>(`/machines/:mac${IPXE_PATH}${ticket}`, (request, reply) => {
      const login = loginIn(request.headers.authorization);
      // iPXE sends a password only once it is challenged.
      if (!login) return reply.code(401).header('www-authenticate', 'Basic realm="glassdisk"').send();
      return respond(ipxe, request, reply, loggingIn(login, request.params.ticket));
    });
  app.get<Answer>(`/machines/:mac${IPXE_PATH}/:ticket/:choice`, answering(ipxe));
  const options = { bodyLimit: MAX_BODY_BYTES };
  for (const ticket of ['', '/:ticket'])
    app.post<LoginRoute>(`/machines/:mac${ASK_PATH}${ticket}`, options, (request, reply) => {
      const [name, password = '', layout] = typeof request.body === 'string' ? request.body.split('\n') : [''];
      const login = { name, password, isAsPrinted: layout === 'as printed' };
      return respond(initrd, request, reply, loggingIn(login, request.params.ticket));
    });
  app.post<Answer>(`/machines/:mac${ASK_PATH}/:ticket/:choice`, options, answering(initrd));
}

/**
 * Sends an empty line now and then, until the answer is ready. The answer must begin with `heading`, which is sent
 * first. Its signal is aborted if the machine hangs up.
 */
function replyPatiently(
  reply: FastifyReply,
  heading: string,
  answer: (hungUp: AbortSignal) => Promise<string>,
): FastifyReply {
  const body = new PassThrough();
  const hangUp = new AbortController();
  body.write(heading);
  const beat = setInterval(() => body.write('\n'), BEAT_MS).unref();
  reply.raw.once('close', () => hangUp.abort(new GlassdiskError('It has hung up during a sign-in.')));
  answer(hangUp.signal)
    .finally(() => clearInterval(beat))
    .then(
      (text) => body.end(text.slice(heading.length)),
      (error) => body.destroy(error),
    );
  return reply.type('text/plain; charset=utf-8').send(body);
}
