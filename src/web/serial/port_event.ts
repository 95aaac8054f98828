/**
 * Fires an event at a port, from where it bubbles to its `Serial`. Only DOM nodes have parents, so this dispatches it
 * twice, and keeps its target.
 */
export function firePortEvent(type: string, port: EventTarget, serial: EventTarget): void {
  const event = new PortEvent(type, { bubbles: true });
  port.dispatchEvent(event);
  if (!event.stopped) serial.dispatchEvent(Object.defineProperty(event, "target", { value: port }));
}

class PortEvent extends Event {
  stopped = false;

  override stopPropagation(): void {
    this.stopped = true;
  }

  override stopImmediatePropagation(): void {
    this.stopped = true;
    super.stopImmediatePropagation();
  }
}
