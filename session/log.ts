type Write = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino that the lower layers use. An error goes in the field `err`. */
export interface Log {
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}
