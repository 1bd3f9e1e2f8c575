import { describe, expect, test } from "vitest";
import { AWKWARD, aFeed, aReplica, aStatus, serveStatus } from "../testing/relay.ts";
import { lacks, openPage } from "../testing/tools.ts";

describe.skipIf(lacks("chromium"))("the dashboard in Chromium", () => {
  test("shows a peer's text as text, refreshes behind a token, and says when the relay is gone", async () => {
    const relay = await serveStatus(aStatus(), "token");
    const { page, problems } = await openPage(relay.url, { httpCredentials: { username: "", password: "token" } });
    const halt = { reason: AWKWARD, plugin: AWKWARD, transaction: AWKWARD, statement: AWKWARD, decisions: [] };
    relay.status = aStatus({
      source: { ...relay.status.source, version: AWKWARD },
      feeds: [aFeed({ state: "halted", halt, notes: [{ plugin: AWKWARD, text: AWKWARD }] })],
      replicas: [aReplica(1, { user: AWKWARD })],
    });
    expect(await page.locator(".alert pre").textContent()).toBe(AWKWARD);
    expect(await page.title()).toBe("1 feed halted · binrelay");
    expect(await page.locator("img").count()).toBe(0);
    expect(problems).toEqual([]);

    expect(await page.getByText("The relay does not answer").isVisible()).toBe(false);
    await relay.stop();
    await page.getByText("The relay does not answer").waitFor();
  });

  test("with hundreds of replicas, puts the lagging first and fits any screen, light or dark", async () => {
    const replicas = Array.from({ length: 600 }, (_, id) =>
      aReplica(id, { feed: id % 3 ? null : "analytics", lagSeconds: id === 444 ? 90 : 0 }),
    );
    const relay = await serveStatus(aStatus({ feeds: [aFeed()], replicas }));
    const { page, problems } = await openPage(relay.url);
    expect(await page.locator("tbody tr").count()).toBe(25);
    expect(await page.locator("tbody tr").first().textContent()).toContain("127.0.0.1:40444");
    for (const width of [1360, 1060, 800, 375]) {
      await page.setViewportSize({ width, height: 900 });
      expect(await page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(width);
    }

    const brightness = async (colorScheme) => {
      await page.emulateMedia({ colorScheme });
      return Number(/\d+/.exec(await page.evaluate("getComputedStyle(document.body).backgroundColor"))[0]);
    };
    expect(await brightness("light")).toBeGreaterThan(200);
    expect(await brightness("dark")).toBeLessThan(50);

    await page.getByText("Show all 600").click();
    await expect.poll(() => page.locator("tbody tr").count(), { timeout: 30_000 }).toBe(600);
    expect(problems).toEqual([]);
  });
});
