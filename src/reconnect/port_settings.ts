import type { FlowControl } from "../drivers/serial/flow_control.ts";
import type { LineCoding } from "../drivers/serial/line_coding.ts";
import type { Lines } from "../drivers/serial/signals.ts";

/** All that can be changed on an open port. */
export interface PortSettings extends Required<LineCoding>, Lines {
  readonly flowControl: FlowControl;
  readonly break: boolean;
}
