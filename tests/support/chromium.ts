// Debian's Chromium, headless, driven through its debugging protocol.
import { Buffer } from "node:buffer";
import { existsSync, readFileSync } from "node:fs";
import { scratchFolder } from "./processes.ts";
import { until } from "./waiting.ts";

const FLAGS = [
  "--headless",
  // Its sandbox does not start as root, as CI is.
  "--no-sandbox",
  "--disable-gpu",
  "--disable-dev-shm-usage",
  "--disable-background-networking",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
  "--remote-debugging-port=0",
  "--window-size=900,760",
];

export async function chromium(...flags: string[]) {
  const profile = scratchFolder();
  const args = [...FLAGS, ...flags, `--user-data-dir=${profile.path}`, "about:blank"];
  const child = new Deno.Command("chromium", { args, stdout: "null", stderr: "null" }).spawn();
  const portFile = `${profile.path}/DevToolsActivePort`;
  let port = "", path = "";
  await until(() => existsSync(portFile) && ([port, path] = readFileSync(portFile, "utf8").split("\n"))[1], "Chromium");

  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`);
  const closed = new Promise((resolve) => socket.onclose = resolve);
  await new Promise((resolve) => socket.onopen = resolve);
  const calls: PromiseWithResolvers<never>[] = [];
  /** The exceptions that no script caught. */
  const uncaught: string[] = [];
  socket.onmessage = ({ data }) => {
    const { id, result, error, method, params } = JSON.parse(data);
    if (method === "Runtime.exceptionThrown") uncaught.push(params.exceptionDetails.exception?.description);
    if (error) calls[id].reject(new Error(error.message));
    else calls[id]?.resolve(result);
  };
  const call = (method: string, params: object = {}, sessionId?: string) => {
    const id = calls.push(Promise.withResolvers()) - 1;
    socket.send(JSON.stringify({ id, method, params, sessionId }));
    return calls[id].promise;
  };
  const { targetId } = await call("Target.createTarget", { url: "about:blank" });
  const { sessionId } = await call("Target.attachToTarget", { targetId, flatten: true });
  await call("Runtime.enable", {}, sessionId);

  const evaluate = async (expression: string) => {
    const options = { expression, awaitPromise: true, returnByValue: true };
    const { result, exceptionDetails } = await call("Runtime.evaluate", options, sessionId);
    if (exceptionDetails) throw new Error(`${exceptionDetails.text}\n${result.description}`);
    return result.value;
  };
  return {
    uncaught,
    evaluate,
    async visit(url: string) {
      await call("Page.navigate", { url }, sessionId);
      await until(() => evaluate('document.readyState === "complete"'), url);
    },
    /** Types into the element that has the focus. */
    type: (text: string) => call("Input.insertText", { text }, sessionId),
    screenshot: async () => Buffer.from((await call("Page.captureScreenshot", {}, sessionId)).data, "base64"),
    async [Symbol.asyncDispose]() {
      void call("Browser.close");
      await Promise.all([closed, child.status]);
      // Its helpers may still be writing there.
      await until(() => Promise.try(profile[Symbol.dispose]).then(() => true, () => false), "Chromium to leave");
    },
  };
}
