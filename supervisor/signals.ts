/** One Ctrl-C can arrive twice: from the terminal, and passed on by a parent. */
const ECHO_MS = 1_000;

/** Resolves at the first request to stop. A later Ctrl-C ends the process at once, and with it all that it started. */
export function untilStopped(): Promise<void> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
      process.on(signal, () => {
        firstAt ??= performance.now();
        if (signal === 'SIGINT' && performance.now() - firstAt > ECHO_MS) process.exit(1);
        resolve();
      });
    }
  });
}
