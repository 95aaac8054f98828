import type { Command } from "../command.ts";
import { bench } from "./bench.ts";
import { control } from "./control.ts";
import { demo } from "./demo.ts";
import { inspect } from "./inspect.ts";
import { list } from "./list.ts";
import { read } from "./read.ts";
import { serial } from "./serial.ts";
import { serve } from "./serve.ts";
import { watch } from "./watch.ts";
import { write } from "./write.ts";

/** In the order of the help. Commands that share an option's name must agree on whether it takes a value. */
export const COMMANDS: readonly Command[] = [list, inspect, control, read, write, serial, watch, bench, serve, demo];
