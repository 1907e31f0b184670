/** Resolves at the first signal to stop. The handlers stay, so that a second cannot cut the stopping short. */
export function untilSignalled(): Promise<unknown> {
  return new Promise((end) => process.on('SIGTERM', end).on('SIGINT', end).on('SIGHUP', end));
}
