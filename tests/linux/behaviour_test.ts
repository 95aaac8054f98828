import { behaviour } from "../behaviour/mod.ts";
import { testsOnLinux } from "./guest.ts";

behaviour(testsOnLinux());
