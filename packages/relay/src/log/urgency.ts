/** Whether a source's commits have lately been waiting for this event loop, which all logs and readers share. */

const LATELY_MS = 60_000;

let urgentAt = -Infinity;

export const noteUrgentCommit = (): void => {
  urgentAt = performance.now();
};

export const commitsAreWaiting = (): boolean => performance.now() - urgentAt < LATELY_MS;
