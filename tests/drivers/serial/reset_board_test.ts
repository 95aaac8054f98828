import assert from "node:assert/strict";
import { serialDevice } from "../../../src/testing/mod.ts";
import { bytes, failedAs, fence } from "../../support/data.ts";
import { CHIPS, FAMILIES, opened, stallingWhen } from "./fixture.ts";

/** An open port whose board notes each later state of the lines, such as `"DR"`, and each new rate. */
async function watched(make, options = {}, onState = (_state, _line) => {}) {
  const states = [];
  const board = (line) => {
    let rate;
    const note = (state) => (states.push(state), onState(state, line));
    return {
      onSignals: (now) => note(`${now.dataTerminalReady ? "D" : "-"}${now.requestToSend ? "R" : "-"}`),
      onSettings: ({ baudRate }) => rate !== baudRate && note(Math.round((rate = baudRate) / 100) * 100),
    };
  };
  const fixture = await opened(make({ board }), { baudRate: 19200, ...options });
  states.length = 0;
  return { ...fixture, states };
}

const EXPECTED = {
  "dtr": ["--", "DR"],
  "rts": ["-R", "--", "DR"],
  "esp-loader": ["-R", "D-", "DR"],
  "1200": [1200, "--", 19200, "DR"],
};

Deno.test("each way moves the lines in its order on every chip, and leaves the port as it was", async () => {
  const cases = [[serialDevice, "none"], ...FAMILIES.map((name) => [CHIPS[name], "hardware"])];
  await Promise.all(cases.flatMap(([make, flowControl]) =>
    Object.entries(EXPECTED).map(async ([way, expected]) => {
      await using fixture = await watched(make, { flowControl });
      await fixture.port.resetBoard(way);
      assert.deepEqual([fixture.states, fixture.line.settings.flowControl], [expected, flowControl]);
    })
  ));
});

Deno.test("an ESP's own USB port gets its own sequence, and no ESP is left with RTS alone", async () => {
  const make = (options) => serialDevice({ ...options, vendorId: 0x303a, productId: 0x1001 });
  await using fixture = await watched(make, { dataTerminalReady: false });
  await fixture.port.resetBoard("esp-loader");
  assert.deepEqual(fixture.states, ["--", "D-", "DR", "-R", "--"]);
});

Deno.test("resets take turns, keep the earlier input, and drop it if asked to", async () => {
  let boots = 0;
  await using fixture = await watched(serialDevice, {}, (state, line) => {
    if (state === "--") line.send(bytes(`boot ${++boots}\n`));
  });
  const { port } = fixture;
  await Promise.all([port.resetBoard("rts"), port.resetBoard("rts")]);
  assert.equal(await port.readLine(), "boot 1");
  await port.resetBoard("rts", { purge: true });
  assert.equal(await port.readLine(), "boot 3");
});

Deno.test("the touch drops the earlier input only if asked to", async () => {
  await Promise.all([[false, "before"], [true, "after"]].map(async ([purge, expected]) => {
    await using fixture = await watched(
      serialDevice,
      {},
      (state, line) => state === "--" && line.send(bytes("after\n")),
    );
    await fixture.line.send(bytes("before\n"));
    await fixture.port.resetBoard("1200", { purge });
    assert.equal(await fixture.port.readLine(), expected);
  }));
});

Deno.test("a reset that is aborted does not leave the board held in reset", async () => {
  const stop = new AbortController();
  await using fixture = await watched(serialDevice, {}, (state) => state === "-R" && stop.abort(new Error("enough")));
  await assert.rejects(fixture.port.resetBoard("rts", stop), /enough/);
  await fence(fixture.device);
  assert.deepEqual(fixture.states, ["-R", "DR"]);
});

Deno.test("the touch succeeds when the board leaves at either step, but not if it had left before", async () => {
  await Promise.all([1200, "--"].map(async (trigger) => {
    await using fixture = await watched(serialDevice, {}, (state) => state === trigger && fixture.server.unplug("1-1"));
    await fixture.port.resetBoard("1200");
    await fixture.device.closed;
    await assert.rejects(fixture.port.resetBoard("1200"), { code: "closed" });
  }));
});

Deno.test("a touch that the chip stalls is a failure, and not a board that has left", async () => {
  const SET_BAUD_RATE = 0x1e;
  let stalls = false;
  await using fixture = await opened(
    stallingWhen(CHIPS.CP2102(), ({ request }) => stalls && request === SET_BAUD_RATE),
  );
  stalls = true;
  await assert.rejects(fixture.port.resetBoard("1200"), failedAs("stall"));
});
