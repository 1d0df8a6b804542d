import type { Duplex } from 'node:stream';

/** Streams between the instances of a cluster, over mutual TLS. */
export interface Peers {
  readonly self: string;
  /** The ids of the other live instances. */
  others(): string[];
  /** Opens a stream to `service` on another instance. `header` is JSON, up to 64 KiB. Rejects with a Refusal. */
  open(instance: string, service: string, header: unknown): Promise<Duplex>;
  /** The handler gets a paused stream with an `error` listener. If it throws or rejects, the stream is destroyed. */
  serve(service: string, handler: (stream: Duplex, header: unknown) => void | Promise<void>): void;
}
