import type { TerminalSize } from './live-session.js';
import type { RecordingHeader, RecordingSink, RecordingWriter } from './recording-sink.js';

export interface RecorderEvents {
  /** Called once. Nothing more is recorded. */
  failed(error: unknown): void;
  caughtUp(): void;
}

/** A session's recording. Until it has started, and after it has failed, whatever it is given is ignored. */
export class Recorder {
  readonly #events: RecorderEvents;
  #writer: RecordingWriter | undefined;
  #starting: Promise<void> | undefined;
  #resized: TerminalSize | undefined;
  #failed = false;
  #behind = false;

  constructor(events: RecorderEvents) {
    this.#events = events;
  }

  get behind(): boolean {
    return this.#behind;
  }

  get recording(): boolean {
    return this.#writer !== undefined && !this.#failed;
  }

  /** Never rejects. */
  start(sink: RecordingSink, header: RecordingHeader): Promise<void> {
    this.#resized = undefined;
    this.#starting = this.#open(sink, header);
    return this.#starting;
  }

  output(data: Buffer): void {
    if (!this.#writer || this.#writer.output(data) || this.#behind) return;
    this.#behind = true;
    void this.#writer.drained().then(() => {
      this.#behind = false;
      this.#events.caughtUp();
    });
  }

  resize(size: TerminalSize): void {
    this.#resized = size;
    this.#writer?.resize(size.cols, size.rows);
  }

  marker(label: string): void {
    this.#writer?.marker(label);
  }

  async finish(participants: readonly string[]): Promise<void> {
    await this.#starting;
    await this.#writer?.finish(participants);
  }

  async #open(sink: RecordingSink, header: RecordingHeader): Promise<void> {
    const fail = (error: unknown): void => {
      this.#failed = true;
      this.#events.failed(error);
    };
    try {
      this.#writer = await sink.open(header, fail);
      if (this.#resized) this.resize(this.#resized);
    } catch (error) {
      fail(error);
    }
  }
}
