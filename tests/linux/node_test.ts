// The behaviour suite, from the installed tarball under Node, against Linux.
import assert from "node:assert/strict";
import { portFiles } from "../support/port_files.ts";
import { succeed } from "../support/processes.ts";
import { NODE_22, projectWithTarball } from "../support/runtimes.ts";
import { testsOnLinux } from "./guest.ts";

const FILES = ["tests/runtimes/run.ts", "tests/runtimes/remote_behaviour.ts"];

testsOnLinux()("the behaviour suite passes under Node", async (guest) => {
  using project = await projectWithTarball();
  await portFiles(project.path, FILES);
  await using plug = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async ({ url }) => {
    await (url.endsWith("/unplug") ? guest.unplugLoopback() : guest.replugLoopback());
    return new Response();
  });
  const [node] = await NODE_22.command();
  const env = { HOST_ADDRESS: guest.address, PLUG_URL: `http://127.0.0.1:${plug.addr.port}` };
  const output = await succeed(node, ["tests/runtimes/run.js", FILES[1]], { cwd: project.path, env });
  assert.match(output, /^\d{2,} tests, 0 failures$/m);
});
