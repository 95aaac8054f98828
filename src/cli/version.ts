/** The version in deno.json, which a test compares. It is not imported, because `deno pack` leaves that file out. */
export const VERSION = "0.2.0";
