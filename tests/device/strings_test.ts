import assert from "node:assert/strict";
import { Anchor } from "../../mod.ts";
import { failedAs } from "../support/data.ts";
import { attachedQuirky, STALL } from "../support/quirky_device.ts";
import { attached, WINDOWS_HOST } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";

const LETTERS = { 0x0300: [4, 3, 9, 4], 0x0301: [4, 3, 65, 0], 0x0302: [4, 3, 66, 0], 0x0303: [4, 3, 67, 0] };

const STRINGS: Record<string, [bytes: number[] | null, text: string | undefined]> = {
  "a stalled string": [null, undefined],
  "an empty reply": [[], undefined],
  "another descriptor type": [[4, 2, 65, 0], undefined],
  "a length of 0": [[0, 3, 65, 0], undefined],
  "a length beyond the data": [[40, 3, 65, 0, 66, 0], "AB"],
  "an odd length": [[5, 3, 65, 0, 66], "A"],
  "NUL padding": [[8, 3, 65, 0, 0, 0, 0, 0], "A"],
  "a header of zeros": [[0, 0, 65, 0, 66, 0, 1, 0, 67, 0], "AB"],
  "nothing but zeros": [[0, 0, 0, 0], undefined],
  "a lone surrogate": [[4, 3, 0x3d, 0xd8], "\ufffd"],
  "a surrogate pair": [[6, 3, 0x3d, 0xd8, 0x0c, 0xdd], "🔌"],
};

for (const [name, [bytes, text]] of Object.entries(STRINGS)) {
  Deno.test(`getString copes with ${name}, on a device with no language list`, async () => {
    await using t = await attached({}, { descriptors: { 0x0301: bytes } });
    t.peer.automatic = true;
    assert.equal(await t.device.getString(1), text);
  });
}

Deno.test("getString asks in the device's first language", async () => {
  await using t = await attached();
  const reading = t.device.getString(2);
  t.peer.complete(await t.peer.next(), { data: [4, 3, 0x07, 0x04] });
  const request = await t.peer.next();
  assert.deepEqual(request.setup.slice(0, 6), [0x80, 6, 2, 3, 0x07, 0x04]);
  t.peer.complete(request, { data: [4, 3, 0xe4, 0] });
  assert.equal(await reading, "ä");
});

Deno.test("a string is asked for three times", async () => {
  await using t = await attachedQuirky({
    descriptors: LETTERS,
    answer: ({ name, tries }) => name.startsWith("80 06 03") && [STALL, {}][tries - 1],
  });
  assert.equal(await t.device.getString(1), "A");
  assert.deepEqual(t.requests, [...Array(3).fill("80 06 0300 0000 255"), ...Array(3).fill("80 06 0301 0409 255")]);
});

Deno.test("a device that refuses 255 bytes is asked for the header, and then for as much as that says", async () => {
  await using t = await attachedQuirky({
    descriptors: { ...LETTERS, 0x0300: [4, 3, 7, 4], 0x0302: [2, 3] },
    answer: ({ command }) => command.length === 255 && STALL,
  });
  assert.equal(await t.device.getString(1), "A");
  assert.deepEqual(t.requests.slice(-2), ["80 06 0301 0407 2", "80 06 0301 0407 4"]);
  assert.equal(await t.device.getString(2), "");
});

Deno.test("getStrings asks once for each index, and leaves out 0 and what is refused", async () => {
  await using t = await attachedQuirky({ descriptors: LETTERS });
  assert.deepEqual([await t.device.getStrings([0]), t.requests], [new Map(), []]);
  assert.deepEqual([...await t.device.getStrings([3, 0, 9, 1, 3], { languageId: 7 })], [[3, "C"], [1, "A"]]);
  assert.deepEqual(t.requests.filter((name) => !name.includes("0309")), ["80 06 0303 0007 255", "80 06 0301 0007 255"]);
  for (const bad of [1, [256], ["1"]]) await assert.rejects(t.device.getStrings(bad as never), { code: "invalid" });
});

Deno.test("the timeout of getStrings runs from the last answer, and then it gives what it has", async () => {
  await using t = await attached({}, WINDOWS_HOST);
  using clock = new VirtualClock();
  const reading = t.device.getStrings([1, 2, 3, 4], { languageId: 9, timeout: 100 });
  const requests = await t.peer.take(4);
  for (const request of requests.slice(0, 2)) {
    await clock.advance(99);
    t.peer.complete(request, { data: LETTERS[0x0301] });
    assert(await isPending(reading));
  }
  assert.deepEqual(t.peer.takeArrived(), []);
  await clock.advance(100);
  const unlinks = await t.peer.take(2);
  t.peer.confirm(unlinks.slice(1));
  assert(await isPending(reading));
  t.peer.confirm(unlinks.slice(0, 1));
  assert.deepEqual([...(await reading).keys()], [1, 2]);
});

Deno.test("a device that leaves its languages unanswered has no strings, and getString times out", async () => {
  await using t = await attachedQuirky({ answer: ({ name }) => name.startsWith("80 06 03") && "silence" });
  assert.deepEqual([await t.device.getStrings([1, 2], { timeout: 1 }), t.requests.length], [new Map(), 1]);
  await assert.rejects(t.device.getString(1, { timeout: 1 }), failedAs("timeout"));
});

Deno.test("a signal, an anchor or a close ends getStrings with an error", async () => {
  await using t = await attachedQuirky({ answer: ({ name }) => name.startsWith("80 06 03") && "silence" });
  const [controller, anchor] = [new AbortController(), new Anchor()];
  const ends: [object, () => unknown, RegExp][] = [
    [{ signal: controller.signal }, () => controller.abort(new Error("enough")), /enough/],
    [{ anchor }, () => anchor.kill(), /killed/],
    [{}, () => t.device.close(), /disconnected/],
  ];
  for (const [options, end, message] of ends) {
    await Promise.all([assert.rejects(t.device.getStrings([1, 2], { languageId: 9, ...options }), message), end()]);
  }
});

Deno.test("an answer that comes just as getStrings gives up is not followed up, and leaves no timer", async () => {
  await using t = await attached();
  using clock = new VirtualClock();
  const reading = t.device.getStrings([1], { languageId: 9, timeout: 100 });
  await clock.advance(100);
  t.peer.complete((await t.peer.take(2))[0], STALL);
  assert.deepEqual([await reading, await isPending(t.device.closed), t.peer.takeArrived()], [new Map(), true, []]);
});
