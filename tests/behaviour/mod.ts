import { attaching } from "./attaching.ts";
import { cancelling } from "./cancelling.ts";
import type { HostTest } from "./host.ts";
import { streaming } from "./streaming.ts";
import { strictness } from "./strictness.ts";
import { transfers } from "./transfers.ts";

export function behaviour(test: HostTest): void {
  for (const suite of [attaching, transfers, cancelling, streaming, strictness]) suite(test);
}
