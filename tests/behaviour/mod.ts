import { attaching } from "./attaching.ts";
import { cancelling } from "./cancelling.ts";
import { examples } from "./examples.ts";
import type { HostTest } from "./host.ts";
import { layers } from "./layers.ts";
import { streaming } from "./streaming.ts";
import { strictness } from "./strictness.ts";
import { transfers } from "./transfers.ts";

export function behaviour(test: HostTest): void {
  for (const suite of [attaching, transfers, cancelling, streaming, layers, examples, strictness]) suite(test);
}
