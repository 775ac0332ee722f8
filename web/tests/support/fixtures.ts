import { test as base, expect } from "@playwright/test";

import { type Server, startServer } from "./server";

interface TestFixtures {
  /** Flags of `tessera serve`. By default tuning is off, so that views change only when a test asks. */
  flags: { serve: string[] };
  /** An empty warehouse for this test alone. */
  server: Server;
  /** Chromium logs each failed request as an error. A test adds the statuses that it provokes on purpose. */
  expectedStatuses: Set<number>;
}

interface WorkerFixtures {
  /** The demo. All tests share it, so they may only query it. */
  demo: Server;
}

export const test = base.extend<TestFixtures, WorkerFixtures>({
  flags: [{ serve: ["--auto-tune", "off"] }, { option: true }],

  async server({ flags, context }, use) {
    const server = await startServer(["serve", ...flags.serve]);
    await use(server);
    // Or else the pages would go on asking a server that is gone.
    for (const page of context.pages()) await page.goto("about:blank");
    await server.stop();
  },

  demo: [
    // eslint-disable-next-line no-empty-pattern -- Playwright reads a fixture's needs from this pattern.
    async ({}, use) => {
      const demo = await startServer(["demo", "--scale", "0.002", "--auto-tune", "off"]);
      await use(demo);
      await demo.stop();
    },
    { scope: "worker", timeout: 180_000 },
  ],

  // Any other error in the console fails the test, breaches of the Content-Security-Policy among them.
  expectedStatuses: [
    async ({ page }, use) => {
      const [statuses, errors] = [new Set<number>(), new Array<string>()];
      page.on("pageerror", (error) => errors.push(String(error)));
      page.on("console", (message) => {
        const status = /^Failed to load resource: .* status of (\d+)/.exec(message.text())?.[1];
        if (message.type() === "error" && !statuses.has(Number(status))) errors.push(message.text());
      });
      await use(statuses);
      expect(errors, "errors in the console").toEqual([]);
    },
    { auto: true },
  ],
});
