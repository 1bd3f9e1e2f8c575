/** An HTTP proxy in front of a store, which cuts, delays and fails requests. */

import { once } from "node:events";
import { createServer, request as send } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { own } from "../harness/cleanup.ts";
import { freePort, HOST } from "../harness/index.ts";

/** `lose reply` lets the store do the work first. `hang` never answers. */
export const FAULTS = ["fail", "cut request", "lose reply", "cut reply", "delay"] as const;
type Fault = (typeof FAULTS)[number] | "hang" | "full" | undefined;

const REFUSALS = { fail: [503, "SlowDown"], full: [403, "QuotaExceeded"] } as const;

export async function startFaultyProxy(target: { port: number }) {
  const proxy = {
    endpoint: "",
    choose: (_method: string): Fault => undefined,
    met: new Set<Fault>(),
    cut: () => server.closeAllConnections(),
  };
  const server = createServer(async (request, response) => {
    const fault = proxy.choose(request.method);
    proxy.met.add(fault);
    request.on("error", () => {});
    if (fault === "hang") return;
    if (fault === "fail" || fault === "full") {
      const [status, code] = REFUSALS[fault];
      return void request
        .resume()
        .on("end", () => response.writeHead(status).end(`<Error><Code>${code}</Code></Error>`));
    }
    const body = Buffer.concat(await request.toArray().catch(() => []));
    if (fault === "delay") await sleep(300);
    const { expect: _, ...headers } = request.headers;
    const upstream = send({
      host: HOST,
      port: target.port,
      method: request.method,
      path: request.url,
      headers,
      agent: false,
    });
    upstream.on("error", () => response.destroy());
    if (fault === "cut request")
      return void upstream.write(body.subarray(0, body.length >> 1), () => upstream.destroy());
    upstream.end(body).on("response", async (reply) => {
      const content = Buffer.concat(await reply.toArray().catch(() => []));
      if (fault === "lose reply") return void response.destroy();
      response.writeHead(reply.statusCode, reply.headers);
      if (fault === "cut reply") response.write(content.subarray(0, content.length >> 1), () => response.destroy());
      else response.end(content);
    });
  });
  const port = await freePort();
  await once(server.listen(port, HOST), "listening");
  own({ release: () => void server.close().closeAllConnections() });
  return Object.assign(proxy, { endpoint: `http://${HOST}:${port}` });
}
