export type { Frame, Incident, SourceLocation } from "./incident/model.js";
