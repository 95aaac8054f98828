import { type DeviceSource, type PortJob, runPortJob } from "../../../reconnect/port_job.ts";
import { hasStatus } from "../../../support/errors.ts";
import type { Call } from "../../command.ts";
import { captureOf, selectorOf, serverOf, waits, withDevice } from "../../target/connect.ts";
import { JoinedCapture } from "../../target/joined_capture.ts";
import { fixedOptionsOf } from "./port_options.ts";

/**
 * Runs `job` on the device that the command line names. With `--wait`, the job outlives a reset or a replug.
 * If `watchdog` rejects, so does the job, even while the device is away.
 */
export async function runOnDevice(call: Call, job: PortJob, watchdog?: Promise<void>): Promise<void> {
  const failed = new AbortController();
  watchdog?.catch((error) => failed.abort(error));
  const target = { server: serverOf(call), selector: selectorOf(call) };
  const { driver } = fixedOptionsOf(call);
  const file = await captureOf(call);
  await using capture = file && new JoinedCapture(file);
  let hasStarted = false;
  const source: DeviceSource = {
    reconnects: waits(call),
    // Once the job has started, it says itself that it waits.
    withDevice: (use, signal) =>
      withDevice({ ...call, signal }, use, { ...target, capture: capture?.next(), isSilent: hasStarted }),
  };
  const work: PortJob["work"] = (...given) => {
    hasStarted = true;
    return job.work(...given);
  };
  await runPortJob(source, { ...job, work }, AbortSignal.any([call.signal, failed.signal])).catch((error) => {
    failed.signal.throwIfAborted();
    const isRefused = !hasStarted && hasStatus(error, "stall");
    if (driver && isRefused) error.message += ` It may be no ${driver} chip: try without --driver.`;
    throw error;
  });
}
