// The virtual HID device and disk, judged by Linux's usbhid and usb-storage.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { parseReportDescriptor } from "../../src/drivers/hid/mod.ts";
import { diskDevice, hidDevice, serve, VirtualMedium } from "../../src/testing/mod.ts";
import { NUMBERED } from "../drivers/hid/fixture.ts";
import { REAL_DESCRIPTORS } from "../drivers/hid/real_descriptors.ts";
import { noise, text } from "../support/data.ts";
import { LinuxClient } from "./linux_client.ts";

const md5 = (data: Uint8Array) => createHash("md5").update(data).digest("hex");

Deno.test("Linux as a client", async ({ step }) => {
  const media = [
    new VirtualMedium(),
    new VirtualMedium({ blockSize: 4096, blockCount: 2 ** 32 + 8 }),
    new VirtualMedium({ readOnly: true }),
  ];
  const slots = [...media, undefined];
  await using server = serve([
    hidDevice({ reportDescriptor: NUMBERED }),
    hidDevice({ reportDescriptor: NUMBERED, interruptOut: false }),
    diskDevice({ slots }),
  ]);
  await using linux = await LinuxClient.boot(server.port);

  for (const [i, path] of ["the interrupt endpoint", "endpoint 0"].entries()) {
    await step(`usbhid takes the descriptor, and reports with ids come back from ${path}`, async () => {
      await linux.attach(`1-${i + 1}`, `/dev/hidraw${i}`);
      const sum = await linux.shell(`md5sum /sys/class/hidraw/hidraw${i}/device/report_descriptor`);
      assert.equal(sum.slice(0, 32), md5(NUMBERED));
      for (const report of ["\x01abcd", `\x02${"long ".repeat(30)}`]) {
        const send = `printf '\\00${report.charCodeAt(0)}${report.slice(1)}' >/tmp/report; dd if=/tmp/report >&3`;
        const script = `exec 3<>/dev/hidraw${i} 2>/dev/null; ${send}; timeout 20 dd count=1 <&3`;
        assert.equal(await linux.shell(script), report);
      }
    });
  }

  await step("Linux's parser finds the same fields in real descriptors as ours", async () => {
    await linux.shell("mount -t debugfs none /sys/kernel/debug");
    for (const [i, [name, { raw }]] of Object.entries(REAL_DESCRIPTORS).entries()) {
      await linux.attach(server.plug(hidDevice({ reportDescriptor: raw })), `/dev/hidraw${i + 2}`);
      const dump = await linux.shell(`cat /sys/kernel/debug/hid/*${i + 3}/rdesc`);
      const theirs = dump.split("Field(").slice(1).filter((field) => !field.includes("Constant")).map((field) =>
        ["Logical Minimum", "Logical Maximum", "Physical Maximum", "Unit Exponent", "Report Size", "Report Count"]
          .map((label) => RegExp(`${label}\\((.*)\\)`).exec(field)?.[1] ?? 0).join()
      );
      const ours = parseReportDescriptor(raw).collections
        .flatMap((
          collection,
        ) => [...collection.inputReports, ...collection.outputReports, ...collection.featureReports])
        .flatMap(({ items }) => items).filter(({ isConstant }) => !isConstant)
        .map((i) =>
          [i.logicalMinimum, i.logicalMaximum, i.physicalMaximum, i.unitExponent, i.reportSize, i.reportCount].join()
        );
      assert(theirs.length > 0, dump);
      assert.deepEqual(ours.sort(), theirs.sort(), name);
    }
  });

  const [first, large, locked, empty] = await linux.attachDisk("1-3", slots.length);

  await step("usb-storage sees each unit's size, block size and protection", async () => {
    const facts = async (name) =>
      await linux.shell(`cd /sys/block/${name}; echo $(cat size queue/logical_block_size ro)`);
    assert.equal(await facts(first), "32768 512 0\n");
    assert.equal(await facts(large), `${(2 ** 32 + 8) * 8} 4096 0\n`);
    assert.equal(await facts(locked), "32768 512 1\n");
    assert.match(await linux.shell(`dd if=/dev/${empty} count=1`), /No medium found/);
  });

  await step("what Linux reads and writes is what the medium holds, beyond 32 bits too", async () => {
    media[0].write(2048, noise(1 << 20));
    const copy = `dd if=/dev/${first} of=/dev/${first} bs=1M skip=1 seek=2 count=1 conv=fsync`;
    await linux.shell(`${copy}; echo far away | dd of=/dev/${large} bs=4096 seek=${2 ** 32 + 3} conv=fsync`);
    assert.deepEqual(media[0].read(4096, 2048), noise(1 << 20));
    assert.match(text(media[1].read(2 ** 32 + 3, 1)), /^far away\n\0/);
  });

  await step("Linux understands a bad block and a new medium, and never has to reset the disk", async () => {
    media[0].badBlocks.add(9000);
    assert.match(await linux.shell(`dd if=/dev/${first} skip=9000 count=1 iflag=direct`), /Input\/output error/);
    slots[3] = new VirtualMedium({ blockCount: 100 });
    assert.equal(await linux.shell(`wc -c </dev/${empty}`), "51200\n");
    const log = await linux.shell("dmesg");
    assert.match(log, /Unrecovered read error/);
    assert.match(log, /medium error, dev sd., sector 9000/);
    assert.doesNotMatch(log, /reset high-speed/);
  });
  assert(!linux.oopsed, linux.console);
});
