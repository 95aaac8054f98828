import assert from "node:assert/strict";
import manifest from "../../../deno.json" with { type: "json" };
import { attach } from "../../../mod.ts";
import { COMMANDS } from "../../../src/cli/commands/mod.ts";
import { ftdiDevice, loopbackDevice, serve, Stall } from "../../../src/testing/mod.ts";
import { cli, CLI_IS_DENO } from "../../support/processes.ts";
import { replying } from "../../support/scripted_server.ts";
import { freePorts } from "../../support/waiting.ts";

async function fails(line: string, code: number, message: RegExp, flags?: string[]) {
  const result = await cli(line, { flags });
  assert.deepEqual([result.code, result.stdout], [code, ""], `${line}: ${result.stderr}`);
  assert.match(result.stderr, /^(Read .*\n)?usbip-client: .*\n$/);
  assert.match(result.stderr, message);
}

Deno.test("every command has help with an example, and --version is the package's", async () => {
  const general = await cli("--help");
  assert.match(general.stdout, /Exit codes/);
  for (const { name } of COMMANDS) {
    const { code, stdout } = await cli(`${name} --help`, { flags: [] });
    assert.equal(code, 0);
    for (const help of [stdout, general.stdout]) assert.match(help, RegExp(`Examples:[^]*usbip-client ${name}`));
  }
  assert.equal((await cli("--version")).stdout, `usbip-client ${manifest.version}\n`);
});

Deno.test("a bad command line exits with 2, and says what to do", async () => {
  for (
    const [line, message] of [
      ["", /Name a command/],
      ["lsit pi", /Did you mean list\?/],
      ["list pi --jsno", /Did you mean --json\?/],
      ["list pi --port 1", /^usbip-client: list has no option --port. Did you mean --tcp-port\?/],
      ["list pi --capture x", /no option --capture. See/],
      ["list pi --baud 9600", /list has no option --baud/],
      ["list pi --timeout", /--timeout needs a value/],
      ["list pi:1 --tcp-port 2", /different ports/],
      ["list pi extra", /one argument too many/],
      ["read pi 1-1", /ENDPOINT is missing/],
      ["attach -r pi -b 1-1", /does not apply.*Use inspect/],
      ["bind -b 1-1", /Run "usbip bind -b BUSID" there/],
      ["list -l", /does not apply/],
    ] as const
  ) await fails(line.replace("pi", "127.0.0.1"), 2, message);
});

Deno.test("each kind of failure has its exit code, and one line with no stack trace", async () => {
  await using server = serve([loopbackDevice(), loopbackDevice(), loopbackDevice({ productId: 9 })]);
  await using web = await replying(new TextEncoder().encode("HTTP/1.1 400 Bad Request\r\n\r\n"));
  await using _holder = await attach(server.address, "1-3");
  const at = server.address;
  await Promise.all([
    fails(`inspect ${at} 1-3`, 5, /another client has it/),
    (async () => {
      await fails(`inspect ${at} 1209:0002`, 4, /2 devices match/);
      await fails(`inspect ${at} 9-9`, 4, /no such device/);
      await fails(`inspect ${at} 1209`, 4, /one of its server's bus ids/);
      await fails(`serve --port ${server.port}`, 1, /port/);
      await fails(`bench ${at} 1-1 81 --time 10ms --timeout 1s`, 7, /within 1000 ms/);
      if (CLI_IS_DENO) await fails(`inspect ${at} 1-1 --capture out.pcap`, 1, /run with --allow-write/);
      if (CLI_IS_DENO) await fails(`list ${at}`, 2, /Run with --allow-net/, []);
      await fails(`read ${at} 1-1 85`, 2, /no bulk or interrupt endpoint 0x85 \(it has 0x81, 0x02\)/);
      await fails(`list 127.0.0.1:${freePorts(1)}`, 3, /refused/);
      await fails(`list ${web.address}`, 3, /USB\/IP/);
      await fails(`control ${at} 1-1 c0 01 0 0 8`, 6, /does not accept it/);
      await fails(`read ${at} 1-1 81 --timeout 1s`, 7, /No data came from 0x81/);
    })(),
  ]);
});

Deno.test("--wait takes a deadline", async () => {
  await using server = serve([]);
  await Promise.all([
    fails(`inspect ${server.address} 1-1 --wait --deadline 200ms`, 7, /Gave up waiting for 1-1 on .* after 200 ms/),
    fails(`inspect ${server.address} --wait 0.2s 1-1`, 7, /after 200 ms/),
    fails(`list 127.0.0.1:${freePorts(1)} --wait=200`, 7, /after 200 ms/),
  ]);
});

Deno.test("advice is in the command line's terms, and works when it is followed", async () => {
  let reads = 0;
  const read = () => reads++ === 0 ? Promise.reject(new Stall()) : new Uint8Array(512);
  await using server = serve([{
    vendorId: 0x1209,
    productId: 3,
    interfaces: [{ endpoints: [{ address: 0x81, type: "bulk", read }] }],
  }]);
  const at = server.address;
  const follows = async (line: string, wrong: string, advice: RegExp) => {
    const { stderr } = await cli(line);
    assert.match(stderr, advice);
    assert.doesNotMatch(stderr, /\(\)|usbip bind/);
    assert.equal((await cli(line.replace(wrong, advice.exec(stderr)![1] ?? wrong))).code, 0);
  };
  await follows(`control ${at} 1-1 128 6 256 0 18`, "128 6 256 0", /they are (.*)\./);
  await follows(`inspect ${at} 1209-0003`, "1209-0003", /write (.*)\./);
  await follows(`read ${at} 1-1 81 -n 512`, "", /Run the command again/);
});

Deno.test("a serial chip's refusals name the flag at fault", async () => {
  await using server = serve([ftdiDevice(), ftdiDevice()]);
  await Promise.all([
    fails(`serial ${server.address} 1-1 --data-bits 5`, 2, /cannot do --data-bits 5/),
    fails(`serial ${server.address} 1-2 --driver cp210x`, 6, /may be no cp210x chip: try without --driver/),
  ]);
});
