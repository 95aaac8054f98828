import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import process from "node:process";
import { serve } from "../../src/testing/mod.ts";
import { until } from "./waiting.ts";

/** Debian's websockify on a free loopback port. `args` are its options, and its target if it has one. */
export async function websockify(...args: string[]) {
  const placeholder = serve([]);
  await placeholder.close();
  const { address, port } = placeholder;
  // In a group of its own, since it forks for each client.
  const child = spawn("websockify", [address, ...args], { stdio: "ignore", detached: true });
  await once(child, "spawn");
  const exited = once(child, "exit");
  const signal = (name: string) => void process.kill(-child.pid!, name);
  await until(() => {
    if (child.exitCode !== null) throw new Error(`websockify ${args.join(" ")} exited with ${child.exitCode}.`);
    const probe = connect(port, "127.0.0.1", () => probe.destroy()).on("error", () => {});
    return new Promise((resolve) => probe.on("close", (failed) => resolve(!failed)));
  }, "websockify to listen").catch((error) => (child.kill("SIGKILL"), Promise.reject(error)));
  return {
    port,
    url: `ws://${address}`,
    freeze: () => signal("SIGSTOP"),
    thaw: () => signal("SIGCONT"),
    kill: () => signal("SIGKILL"),
    async [Symbol.asyncDispose]() {
      if (child.signalCode === null) signal("SIGKILL");
      await exited;
    },
  };
}
