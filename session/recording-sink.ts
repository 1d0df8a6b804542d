export interface RecordingHeader {
  /** The session's id. */
  id: string;
  user: string;
  login: string;
  target: string;
  command?: string | undefined;
  term: string;
  cols: number;
  rows: number;
}

/** One recording being written. It stamps the time and keeps characters that are split between chunks whole. */
export interface RecordingWriter {
  /** After `false`, the session holds further output until `drained()` resolves. */
  output(data: Buffer): boolean;
  resize(cols: number, rows: number): void;
  marker(label: string): void;
  /** Never rejects; it also resolves when the recording fails. */
  drained(): Promise<void>;
  /** Closes the file and puts its digest in the audit log. Never rejects; calling it twice is harmless. */
  finish(participants: readonly string[]): Promise<void>;
}

export interface RecordingSink {
  /** Rejects if the recording cannot start. A later failure calls `onFailure` once; further writes are then ignored. */
  open(header: RecordingHeader, onFailure: (error: Error) => void): Promise<RecordingWriter>;
}
