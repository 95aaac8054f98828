import { hidDevice, loopbackDevice, serialDevice, serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { HID, LOOPBACK, SERIAL, SOURCE_SINK } from "../behaviour/host.ts";
import { behaviour } from "../behaviour/mod.ts";

behaviour((name, body) =>
  Deno.test(`embedded: ${name}`, async () => {
    await using server = serve([
      sourceSinkDevice({ busId: SOURCE_SINK }),
      loopbackDevice({ busId: LOOPBACK }),
      serialDevice({ busId: SERIAL }),
      hidDevice({ busId: HID }),
    ]);
    await server.ready;
    await body({
      address: server.address,
      unplugLoopback: () => server.unplug(LOOPBACK),
      replugLoopback: () => Promise.resolve(void server.plug(loopbackDevice({ busId: LOOPBACK }))),
    });
  })
);
