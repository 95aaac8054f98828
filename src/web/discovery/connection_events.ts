import { type Handler, WebEventTarget } from "../platform/event_target.ts";

/**
 * An event of a device's coming or going.
 * @ignore
 */
export type ConnectionEventType = "connect" | "disconnect";

/**
 * What hears of a device's coming and going.
 * @ignore
 */
export class ConnectionEventTarget<E extends Event> extends WebEventTarget<ConnectionEventType, E> {
  /** A handler for `connect` events. */
  get onconnect(): Handler<Event> {
    return this.getHandler("connect");
  }

  set onconnect(handler: Handler<E>) {
    this.setHandler("connect", handler);
  }

  /** A handler for `disconnect` events. */
  get ondisconnect(): Handler<Event> {
    return this.getHandler("disconnect");
  }

  set ondisconnect(handler: Handler<E>) {
    this.setHandler("disconnect", handler);
  }
}
