// Whatever comes from a server or a device goes into `textContent`, so that it stays text.
import { attach, listDevices } from "@usbip/client";
import { openSerial } from "@usbip/client/serial";

const SCROLLBACK = 100_000;

const byId = (id) => document.getElementById(id);
const create = (tag, properties) => Object.assign(document.createElement(tag), properties);
const say = (text) => byId("status").textContent = text;
const sayError = (error) => say(error.message);
const hex = (id) => id.toString(16).padStart(4, "0");

async function list(server) {
  byId("devices").replaceChildren();
  const devices = await listDevices(server);
  byId("devices").replaceChildren(...devices.map(({ busId, vendorId, productId, speed }) => {
    const textContent = `${busId} is ${hex(vendorId)}:${hex(productId)}, ${speed} speed`;
    const item = create("li");
    item.append(
      create("span", { textContent, className: "wide" }),
      create("button", { textContent: "Open console", onclick: () => open(server, busId) }),
    );
    return item;
  }));
  say(`Devices that are free: ${devices.length}.`);
}

async function open(server, busId) {
  let device;
  byId("devices").inert = true;
  try {
    device = await attach(server, busId, { keepAlive: 5000 });
    const name = await device.getString(device.descriptor.productIndex) ?? busId;
    const port = await openSerial(device, { baudRate: Number(byId("baud").value) });
    say(`Connected to ${name}.`);
    await converse(port);
    say(`Closed ${name}.`);
  } catch (error) {
    sayError(error);
  } finally {
    await device?.close();
    byId("devices").inert = false;
    byId("send").inert = true;
  }
}

/** Until the port is closed, or fails. */
async function converse(port) {
  const [output, line] = [byId("output"), byId("line")];
  const writer = port.writable.getWriter();
  let closing;
  byId("send").onsubmit = (event) => {
    event.preventDefault();
    writer.write(new TextEncoder().encode(`${line.value}\r\n`)).catch(sayError);
    line.value = "";
  };
  byId("close").onclick = () => closing ??= port.close();
  byId("console").hidden = byId("send").inert = false;
  output.textContent = "";
  line.focus();
  for await (const text of port.readable.pipeThrough(new TextDecoderStream())) {
    output.textContent = (output.textContent + text).slice(-SCROLLBACK);
    output.scrollTop = output.scrollHeight;
  }
  await closing;
}

byId("server").value = location.origin.replace(/^http/, "ws");
byId("list").onsubmit = (event) => {
  event.preventDefault();
  list(byId("server").value).catch(sayError);
};
say("");
