import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";

import { startPreview } from "./preview";

const BINARY = process.env.TESSERA_BINARY ?? join(import.meta.dirname, "../../../target/debug/tessera");

export const WRITE_TOKEN = "may-write";
export const READ_TOKEN = "may-read";

export interface Server {
  /** The link to a page, such as `/query`. */
  link: (page: string) => string;
  /** Calls a route under /api/v1, to set the scene or to check on the dashboard. */
  call: <Reply>(method: string, route: string, body?: object) => Promise<Reply>;
  sql: (...statements: string[]) => Promise<void>;
  stop: () => Promise<void>;
}

async function announcedUrl(stdout: Readable): Promise<string | undefined> {
  for await (const line of createInterface(stdout)) {
    const url = /^listening on (\S+)/.exec(line)?.[1];
    if (url) return url;
  }
  return undefined;
}

/** Runs the real binary on a free port, with a data folder of its own. */
export async function startServer(command: string[]): Promise<Server> {
  const data = await mkdtemp(join(tmpdir(), "tessera-web-"));
  // The developer's own settings, such as a token, must not reach it.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("TESSERA_")));
  const child = spawn(BINARY, [...command, "--listen", "127.0.0.1:0", "--data", data], { env });
  let log = "";
  child.stderr.on("data", (chunk: Buffer) => (log += chunk.toString()));
  await once(child, "spawn");
  const closed = once(child, "close");
  const url = await announcedUrl(child.stdout);
  child.stdout.resume();
  if (!url) {
    await closed;
    throw new Error(`${BINARY} did not start:\n${log}`);
  }
  const preview = process.env.TESSERA_PREVIEW ? await startPreview(url) : undefined;

  const call = async <Reply>(method: string, route: string, body?: object): Promise<Reply> => {
    const headers = { Authorization: `Bearer ${WRITE_TOKEN}`, "Content-Type": "application/json" };
    const response = await fetch(`${url}/api/v1${route}`, { method, headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`${method} ${route}: ${await response.text()}`);
    return (await response.json()) as Reply;
  };
  return {
    link: (page) => `${preview?.url ?? url}/#${page}`,
    call,
    async sql(...statements) {
      for (const sql of statements) await call("POST", "/query", { sql });
    },
    async stop() {
      await preview?.close();
      child.kill("SIGKILL");
      await closed;
      await rm(data, { recursive: true });
    },
  };
}
