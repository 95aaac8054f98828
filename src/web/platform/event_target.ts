/**
 * The options of an event's constructor: the DOM's `EventInit`.
 * @ignore
 */
export type EventOptions = NonNullable<ConstructorParameters<typeof Event>[1]>;

/**
 * What an `on…` attribute takes.
 * @ignore
 */
export type Handler<E> = ((event: E) => unknown) | null;

type Listener = Handler<never> | { handleEvent(event: never): unknown };
type ListenerOptions = boolean | { capture?: boolean; once?: boolean; passive?: boolean; signal?: AbortSignal };

interface Registration {
  readonly type: string;
  readonly listener: Listener;
  readonly capture: boolean;
  remove(): void;
}

/**
 * An `EventTarget` with `on…` attributes, which knows whether it has listeners. The web has no way to ask that, so it
 * keeps count itself.
 * @ignore
 */
export class WebEventTarget<Type extends string, E extends Event> extends EventTarget {
  readonly #registrations = new Set<Registration>();
  readonly #handlers = new Map<string, Handler<E>>();

  /** Listens for one of this object's events. */
  override addEventListener(
    type: Type,
    listener: (event: E) => unknown,
    options?: Parameters<EventTarget["addEventListener"]>[2],
  ): void;
  /** Listens for any event. */
  override addEventListener(...parameters: Parameters<EventTarget["addEventListener"]>): void;
  override addEventListener(type: string, listener: Listener, options?: ListenerOptions): void {
    const { once, signal } = typeof options === "object" && options || {};
    if (!listener || signal?.aborted || this.#find(type, listener, options)) return;
    const capture = captures(options);
    const call = (event: Event): unknown => {
      if (once) remove();
      return typeof listener === "function"
        ? listener.call(this, event as never)
        : listener.handleEvent(event as never);
    };
    const remove = (): void => {
      super.removeEventListener(type, call, { capture });
      signal?.removeEventListener("abort", remove);
      this.#registrations.delete(registration);
      this.listenersChanged();
    };
    const registration = { type, listener, capture, remove };
    super.addEventListener(type, call, { capture });
    signal?.addEventListener("abort", remove);
    this.#registrations.add(registration);
    this.listenersChanged();
  }

  /** Stops listening for one of this object's events. */
  override removeEventListener(
    type: Type,
    listener: (event: E) => unknown,
    options?: Parameters<EventTarget["removeEventListener"]>[2],
  ): void;
  /** Stops listening for any event. */
  override removeEventListener(...parameters: Parameters<EventTarget["removeEventListener"]>): void;
  override removeEventListener(type: string, listener: Listener, options?: ListenerOptions): void {
    this.#find(type, listener, options)?.remove();
  }

  /** Called after a listener has come or gone. */
  protected listenersChanged(): void {}

  /** Whether an event of this type would reach anyone. */
  protected hasListener(type: Type): boolean {
    return [...this.#registrations].some((registration) => registration.type === type);
  }

  /** Typed loosely, since the handlers of the standard typings name their own classes. */
  protected getHandler(type: Type): Handler<Event> {
    return this.#handlers.get(type) as Handler<Event> ?? null;
  }

  /** A handler keeps its place among the listeners when it is replaced. */
  protected setHandler(type: Type, handler: Handler<E>): void {
    this.#handlers.set(type, typeof handler === "function" ? handler : null);
    if (this.#handlers.get(type)) this.addEventListener(type, this.#callHandler);
    else this.removeEventListener(type, this.#callHandler);
  }

  readonly #callHandler = (event: E): unknown => this.#handlers.get(event.type)?.call(this, event);

  #find(type: string, listener: Listener, options: ListenerOptions | undefined): Registration | undefined {
    return [...this.#registrations].find((other) =>
      other.type === type && other.listener === listener && other.capture === captures(options)
    );
  }
}

function captures(options: ListenerOptions | undefined): boolean {
  return Boolean(typeof options === "object" ? options?.capture : options);
}
