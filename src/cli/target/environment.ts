// The environment variable that stands in for SERVER.
import { inContext } from "../../support/errors.ts";
import { parseAddress } from "../../transport/server.ts";
import { runtime } from "../io/runtime.ts";
import { tidied } from "../values/values.ts";

const VARIABLE = "USBIP_SERVER";

/** Gives nothing if the variable is unset or empty, or if Deno has no permission to read it. It never prompts. */
export function serverFromEnvironment(): string | undefined {
  const text = runtime.mayReadVariable(VARIABLE) && tidied(runtime.variable(VARIABLE) ?? "");
  if (!text) return undefined;
  try {
    parseAddress(text);
  } catch (error) {
    throw inContext(VARIABLE, error);
  }
  return text;
}

/** What to tell a user who named no server. */
export function missingServer(): string {
  const permission = runtime.mayReadVariable(VARIABLE) ? "" : ` and run Deno with --allow-env=${VARIABLE}`;
  return `SERVER is missing. Name one, such as pi.local, or set ${VARIABLE}${permission}.`;
}
