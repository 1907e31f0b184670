// What the log of changes says of a route's answer.
import type { Outcome } from '../store/operations/operation.js';

type Lines = readonly string[] | undefined;

const linesOfAnswers = new WeakMap<object, Lines>();

/** For an answer that has no report of its own. */
export function loggedAs<Answer extends object>(lines: Lines, answer: Answer): Answer {
  linesOfAnswers.set(answer, lines);
  return answer;
}

export function loggedOf(answer: unknown): Lines {
  const { logged, report, error } = (answer ?? {}) as Partial<Outcome> & { error?: string };
  return linesOfAnswers.get(answer as object) ?? logged ?? report ?? (error === undefined ? undefined : [error]);
}
