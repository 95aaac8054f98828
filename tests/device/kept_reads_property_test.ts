// Random reads, timeouts, aborts, kills, halts and data, against a server that works packet by packet.
import assert from "node:assert/strict";
import { Anchor, type Urb } from "../../mod.ts";
import { runs } from "../support/property.ts";
import { fc } from "../support/third_party.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { ENDPOINT, onPacketServer, PACKET_SIZE } from "./packet_server.ts";

const index = fc.nat(7);
const readOf = (lengths) =>
  fc.record({
    kind: fc.constant("read"),
    packets: lengths,
    timeout: fc.constantFrom(undefined, 1, 5, 5, 30),
    anchor: fc.nat(1),
    hasBuffer: fc.boolean(),
  });
const gentle = (lengths) => [
  { weight: 6, arbitrary: readOf(lengths) },
  { weight: 4, arbitrary: fc.record({ kind: fc.constant("say"), sizes: fc.array(fc.constantFrom(8, 8, 8, 3, 0)) }) },
  { weight: 5, arbitrary: fc.record({ kind: fc.constant("wait"), time: fc.constantFrom(0, 1, 6, 40) }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant("abort"), index }) },
];
const harsh = [
  fc.record({ kind: fc.constant("kill"), anchor: fc.nat(1) }),
  fc.record({ kind: fc.constant("unlink"), index }),
  fc.record({ kind: fc.constant("halt") }),
  fc.record({ kind: fc.constant("wait"), time: fc.constant(1100) }),
].map((arbitrary) => ({ weight: 1, arbitrary }));

/** Gives what the device sent, what the reads got, and what may be missing from that. */
async function run(steps, options = {}) {
  using clock = new VirtualClock();
  await using link = await onPacketServer(options);
  const { device, server } = link;
  const anchors = [new Anchor(), new Anchor()];
  const reads: { urb: Urb; length: number; controller: AbortController; results: number[][]; status?: string }[] = [];
  const [sent, mayBeDropped, kills]: [number[][], Set<number>, Promise<unknown>[]] = [[], new Set(), []];
  let next = 0;

  function read(length: number, request = {}, anchor = anchors[0]) {
    const entry = { length, controller: new AbortController(), results: [] as number[][] } as typeof reads[0];
    const onComplete = ({ status, data }) => {
      entry.results.push([...data]);
      entry.status = status;
      data.fill(0xee);
    };
    try {
      entry.urb = anchor.submit(device, {
        endpoint: ENDPOINT,
        length,
        signal: entry.controller.signal,
        onComplete,
        ...request,
      });
      reads.push(entry);
    } catch (error) {
      assert.equal(error.code, "locked");
    }
  }
  function say(size: number) {
    sent.push(Array.from({ length: size }, () => next++));
    server.say(sent.at(-1)!);
  }
  async function killAll() {
    kills.push(...anchors.map((anchor) => anchor.kill()));
    await clock.advance(900);
    await Promise.all(kills);
    assert.equal(server.urbs.length, 0, "the server still holds a transfer after every anchor was killed");
  }

  for (const step of steps) {
    const length = step.packets * PACKET_SIZE;
    if (step.kind === "read") {
      read(
        length,
        { timeout: step.timeout, buffer: step.hasBuffer ? new Uint8Array(length) : undefined },
        anchors[step.anchor],
      );
    }
    // Each byte is told apart by its value.
    if (step.kind === "say") step.sizes.forEach((size) => next < 200 && say(size));
    if (step.kind === "wait") await clock.advance(step.time);
    if (step.kind === "abort") reads.at(-1 - step.index)?.controller.abort();
    if (step.kind === "unlink") reads.at(-1 - step.index)?.urb.unlink();
    if (step.kind === "kill") kills.push(anchors[step.anchor].kill());
    if (step.kind === "halt") {
      server.halt();
      await killAll();
      const delivered = new Set(reads.flatMap(({ results }) => results.flat()));
      const unsent = new Set(server.packets.flat());
      for (const byte of sent.flat()) if (!delivered.has(byte) && !unsent.has(byte)) mayBeDropped.add(byte);
      await device.clearHalt(ENDPOINT);
    }
  }

  // Reads of the greatest length fetch all that is left, up to a last short packet.
  await clock.advance(kills.length > 0 ? 900 : 40);
  say(1);
  const hasAll = () => [...server.lost, ...reads.flatMap(({ results }) => results)].flat().includes(next - 1);
  for (let tries = 0; !hasAll(); tries++) {
    assert(tries < 500, "the last packet never came");
    read(4 * PACKET_SIZE, { timeout: 300 });
    await clock.advance(1);
    if (reads.at(-1)?.status === undefined) await clock.advance(301);
  }
  const unlinks = server.unlinks;
  await killAll();
  for (const byte of server.lost.flat()) mayBeDropped.add(byte);
  return { sent, reads, mayBeDropped, unlinks };
}

Deno.test("no data is lost, doubled or reordered but where an unlink or a cleared halt says so", async () => {
  const steps = fc.array(fc.oneof(...gentle(fc.integer({ min: 1, max: 4 })), ...harsh), { maxLength: 40, size: "max" });
  await fc.assert(
    fc.asyncProperty(steps, async (steps) => {
      const { sent, reads, mayBeDropped } = await run(steps);
      assert.deepEqual(reads.filter(({ results }) => results.length !== 1), [], "a URB did not finish exactly once");
      assert.deepEqual(
        reads.flatMap(({ results }) => results[0]),
        sent.flat().filter((byte) => !mayBeDropped.has(byte)),
      );
    }),
    runs(300),
  );
});

Deno.test("with timeouts and aborts alone, no unlink is sent and each read ends at the packet at which it would", async () => {
  // A transfer of one packet fits any read, and so does one of the read's own length.
  const steps = fc.oneof(
    ...[1, 4].map((packets) => fc.array(fc.oneof(...gentle(fc.constant(packets))), { maxLength: 40, size: "max" })),
  );
  await fc.assert(
    fc.asyncProperty(steps, async (steps) => {
      const { sent, reads, unlinks } = await run(steps, { keepReads: Infinity });
      assert.equal(unlinks, 0);
      for (const { length, results: [data] } of reads.filter(({ status }) => status === "ok")) {
        const expected: number[] = [];
        for (let size = PACKET_SIZE; size === PACKET_SIZE && expected.length < length;) {
          size = sent[0].length;
          expected.push(...sent.shift()!);
        }
        assert.deepEqual(data, expected);
      }
      assert.deepEqual(sent, []);
    }),
    runs(300),
  );
});
