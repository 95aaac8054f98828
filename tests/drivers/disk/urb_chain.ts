import type { Device } from "../../../mod.ts";

/**
 * Counts the round trips that `work` waits for, with no clock: the longest chain of URBs in which each was submitted
 * after the one before had finished.
 */
export async function roundTrips(device: Device, work: () => Promise<unknown>): Promise<number> {
  const { submit } = device;
  let finished = 0;
  device.submit = (request) => {
    const place = finished + 1;
    return submit.call(device, {
      ...request,
      onComplete(completion, urb) {
        finished = Math.max(finished, place);
        return request.onComplete?.(completion, urb);
      },
    });
  };
  await work().finally(() => device.submit = submit);
  return finished;
}
