/** Reports an error as uncaught without throwing it at the caller. Node has no `reportError`. */
export function reportUncaught(error: unknown): void {
  if (typeof reportError === "function") return reportError(error);
  queueMicrotask(() => {
    throw error;
  });
}
