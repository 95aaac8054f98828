// What an idle serial port costs on a server that answers each read at once, with nothing.
import { serialDevice } from "../src/testing/mod.ts";
import { MODELS } from "../tests/servers/models.ts";
import { serveModel } from "../tests/servers/serve_model.ts";
import { figure, heading, row } from "./report.ts";
import { trial } from "./runners.ts";

export async function idlePort(seconds: number): Promise<void> {
  await using server = await serveModel(MODELS["jiegec/usbip"], serialDevice());
  const { share, median, longest } = await trial("idlePort", server.address, { seconds });
  heading("An idle port on a model of jiegec/usbip", "Result");
  row("Share of a core", `${figure(100 * share)}%`);
  row("An echo takes: median, longest", `${figure(median)} ms, ${figure(longest)} ms`);
}
