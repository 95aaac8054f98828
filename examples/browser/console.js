// Whatever comes from a server or a device goes into `textContent` or the terminal, so that it stays text.
import { attach, listDevices } from "@usbip/client";
import { findSerialPorts, openSerial } from "@usbip/client/serial";
import { Terminal } from "@xterm/xterm";

const byId = (id) => document.getElementById(id);
const create = (tag, properties) => Object.assign(document.createElement(tag), properties);
const say = (text) => byId("status").textContent = text;
const sayError = (error) => say(error.message);
const hex = (id) => id.toString(16).padStart(4, "0");

const terminal = new Terminal({ cols: 80, rows: 16, convertEol: true });

async function list(server) {
  byId("devices").replaceChildren();
  const devices = await listDevices(server);
  for (const { busId, vendorId, productId } of devices) {
    const { name, ports } = await describe(server, busId).catch((error) => ({ name: error.message, ports: [] }));
    const item = create("li");
    item.append(
      create("span", { textContent: `${busId} (${hex(vendorId)}:${hex(productId)})`, className: "detail" }),
      create("span", { textContent: name, className: "wide" }),
      ...ports.map(({ port }) =>
        create("button", {
          textContent: ports.length > 1 ? `Open port ${port}` : "Open console",
          onclick: () => open(server, busId, port, name),
        })
      ),
    );
    byId("devices").append(item);
  }
  say(`Devices that are free: ${devices.length}.`);
}

/** A server's list has no names, so the device is attached to read them. Linux resets it afterwards. */
async function describe(server, busId) {
  const device = await attach(server, busId, { configuration: false });
  try {
    const { descriptor, configurations: [configuration] } = device;
    const strings = await device.getStrings([descriptor.manufacturerIndex, descriptor.productIndex], { timeout: 3000 });
    return { name: [...strings.values()].join(" ") || busId, ports: findSerialPorts({ descriptor, configuration }) };
  } finally {
    await device.close();
  }
}

async function open(server, busId, index, name) {
  let device;
  byId("devices").inert = true;
  try {
    device = await attach(server, busId, { keepAlive: 5000 });
    const port = await openSerial(device, { baudRate: Number(byId("baud").value), port: index });
    say(`Connected to ${name}.`);
    await converse(port);
    say(`Closed ${name}.`);
  } catch (error) {
    sayError(error);
  } finally {
    await device?.close();
    byId("devices").inert = false;
    byId("controls").inert = true;
  }
}

/** Until the port is closed, or fails. */
async function converse(port) {
  let closing;
  byId("reset").onclick = () => port.resetBoard("dtr").then(() => terminal.focus(), sayError);
  byId("close").onclick = () => closing ??= port.close();
  byId("console").hidden = byId("controls").inert = false;
  if (!terminal.element) terminal.open(byId("terminal"));
  terminal.reset();
  terminal.focus();
  const keys = terminal.onData((text) => port.write(text).catch(sayError));
  try {
    for await (const chunk of port.readable) await new Promise((shown) => terminal.write(chunk, shown));
    await closing;
  } finally {
    keys.dispose();
  }
}

byId("server").value = location.origin.replace(/^http/, "ws");
byId("list").onsubmit = (event) => {
  event.preventDefault();
  list(byId("server").value).catch(sayError);
};
say("");
