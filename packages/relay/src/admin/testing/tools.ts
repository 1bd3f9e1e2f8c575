/** Chromium and promtool. A test that needs a missing one is skipped, except in CI, where it fails. */

import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type BrowserContextOptions, chromium } from "playwright-core";
import { onTestFinished } from "vitest";

const find = (name: string) =>
  (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);

export const lacks = (name: "chromium" | "promtool") => process.env.CI !== "true" && find(name) === undefined;

/** What promtool finds wrong with the metrics; empty if nothing. */
export const promtoolComplaints = (metrics: string) => {
  const { status, stdout, stderr, error } = spawnSync("promtool", ["check", "metrics"], { input: metrics });
  return status === 0 ? "" : `${error ?? ""}${stdout}${stderr} (exit code ${status})`;
};

/** `problems` gathers script errors, refusals by the page's policy, and requests to anywhere else. */
export const openPage = async (url: string, options: BrowserContextOptions = {}) => {
  const browser = await chromium.launch({ executablePath: find("chromium") ?? "chromium" });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1360, height: 900 }, ...options });
  const problems: string[] = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || problems.push(request.url()));
  await page.goto(url);
  return { page, problems };
};
