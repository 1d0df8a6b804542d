/** The log adds `time`, an id and the chain's fields. Other field names are Teleport's where it has one. */
export interface AuditEvent {
  event: string;
  code: string;
  user: string;
  sid?: string;
  [field: string]: unknown;
}

export interface AuditSink {
  /**
   * Resolves once the event is on disk. It rejects when that fails, and the caller must then refuse the access. The
   * event stays queued all the same, and is written if the disk recovers.
   */
  commit(event: AuditEvent): Promise<void>;
  /**
   * Queues the event for the next batch, at most 100 ms away. It never throws and never drops. After `false`, a
   * producer of many events stops until `drained()` resolves. Both methods share one order.
   */
  emit(event: AuditEvent): boolean;
  drained(): Promise<void>;
}
