import assert from "node:assert/strict";
import { listDevices } from "../../mod.ts";
import { loopbackDevice, serve } from "../../src/testing/mod.ts";

Deno.test("a listener goes on after accepts that fail, as for a reset connection or a lack of descriptors", async () => {
  const { listen } = Deno;
  const failures = [new Deno.errors.ConnectionAborted(), new Error("Too many open files (os error 24)")];
  Deno.listen = (options) => {
    Deno.listen = listen;
    const listener = listen(options);
    const accept = listener.accept.bind(listener);
    return Object.assign(listener, { accept: () => failures.length > 0 ? Promise.reject(failures.pop()) : accept() });
  };
  await using server = serve([loopbackDevice()]);
  assert.deepEqual([(await listDevices(server.address)).length, failures], [1, []]);
});
