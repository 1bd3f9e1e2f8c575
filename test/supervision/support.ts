/** What the supervision tests share. */

import { expect } from "vitest";
import { eventually } from "../harness/index.ts";

/** The value of the series that is spelled exactly so, less its prefix. */
export async function metric(relay, series) {
  const lines = (await (await fetch(`${relay.httpUrl}/metrics`)).text()).split("\n");
  const line = lines.find((each) => each.startsWith(`binrelay_${series} `));
  return line === undefined ? undefined : Number(line.split(" ").at(-1));
}

export function sourceShows(relay, expected) {
  return eventually(async () => expect((await relay.status()).source).toMatchObject(expected), 20_000);
}

export const warningOf = (pattern) => ({ warnings: [expect.stringMatching(pattern)] });

export const pluginSays = (pattern) => ({ plugins: [{ name: "semisync", state: expect.stringMatching(pattern) }] });
