// A stand-in for the board that examples/board_test.ts tests.
import { serialDevice, type VirtualDevice } from "@usbip/client/testing";

/** 1209:0003. It starts when DTR rises, as an Arduino does, and answers each line with its version. */
export function virtualBoard(): VirtualDevice {
  return serialDevice({
    board(line) {
      const say = (text: string): Promise<void> => line.send(new TextEncoder().encode(text));
      return {
        onSignals: ({ dataTerminalReady }) => void (dataTerminalReady && say("booting\r\nready\r\n")),
        onData: (data) => data.includes(0x0d) && say("version 1.2.3\r\n"),
      };
    },
  });
}
