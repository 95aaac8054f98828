import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { loopbackDevice, serve } from "../../src/testing/mod.ts";
import { exercise } from "../support/exercise.ts";
import { ROOT, succeed } from "../support/processes.ts";
import { freePorts } from "../support/waiting.ts";

function runProgram(flags: string[], body: string): Promise<string> {
  const program = `import { attach, listDevices } from "${pathToFileURL(ROOT)}mod.ts";
    import { loopbackDevice, serve } from "${pathToFileURL(ROOT)}src/testing/mod.ts"; ${body}`;
  const module = `data:text/javascript,${encodeURIComponent(program)}`;
  return succeed(Deno.execPath(), ["run", "--no-prompt", ...flags, module]);
}

Deno.test("a server's address can be read and copied at once, and a taken port throws at once", async () => {
  await using server = serve([]);
  assert.equal({ ...server }.address, `127.0.0.1:${server.port}`);
  assert.throws(() => serve([], { port: server.port }), { code: "busy" });
});

Deno.test("leave for one address is all that a server and its client need", async () => {
  const [port] = freePorts(1);
  const body = `await using server = serve([loopbackDevice()], { port: ${port} });
    await using device = await attach(server.address, "1-1");
    console.log(await device.write(2, new Uint8Array(5)));`;
  assert.equal(await runProgram([`--allow-net=127.0.0.1:${port}`], body), "5\n");
});

Deno.test("a missing permission gets the same advice for every kind of address", async () => {
  const body = `for (const scheme of ["tcp", "tls", "ws", "wss"]) {
    await listDevices(scheme + "://localhost:${freePorts(1)}").catch(({ message }) => console.log(message));
  }`;
  assert.match(await runProgram([], body), /^(.*Run with --allow-net=localhost:\d+\.\n){4}$/);
});

Deno.test("a transport of one's own may be a connection, or a pair of streams", async () => {
  await using server = serve([loopbackDevice()]);
  const connect = () => Deno.connect({ hostname: "127.0.0.1", port: server.port });
  await exercise(connect);
  await exercise(() => connect().then(({ readable, writable }) => ({ readable, writable })));
});
