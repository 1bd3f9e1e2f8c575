/** Counts each address's failed logins over the minute that follows its first. */

const WINDOW_MS = 60_000;
/** Past this many addresses, the one that failed longest ago is forgotten early. */
const MAX_HOSTS = 65_536;

export class FailedLogins {
  /** In the order of `since`. */
  readonly #byHost = new Map<string, { readonly since: number; count: number }>();

  count(host: string, now: number = performance.now()): number {
    for (const [oldest, { since }] of this.#byHost) {
      if (now - since < WINDOW_MS && this.#byHost.size <= MAX_HOSTS) break;
      this.#byHost.delete(oldest);
    }
    return this.#byHost.get(host)?.count ?? 0;
  }

  record(host: string, now: number = performance.now()): void {
    const count = this.count(host, now) + 1;
    this.#byHost.set(host, { since: this.#byHost.get(host)?.since ?? now, count });
  }
}
