// The behaviour suite on a host that another process keeps: see linux/node_test.ts.
import assert from "node:assert/strict";
import { behaviour } from "../behaviour/mod.ts";

const ask = (action: string) => async () => assert((await fetch(`${Deno.env.get("PLUG_URL")}/${action}`)).ok);
const host = { address: Deno.env.get("HOST_ADDRESS")!, unplugLoopback: ask("unplug"), replugLoopback: ask("replug") };

behaviour((name, body) => Deno.test(`Linux: ${name}`, () => body(host)));
