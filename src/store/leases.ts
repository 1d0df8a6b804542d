export interface Instance {
  id: string;
  /** Where other instances reach it. */
  peerAddr: string;
}

/** Coordination among instances. Whatever an instance holds here is freed when it is gone. */
export interface Leases {
  /** New at every start. */
  readonly self: string;
  /** The live instances, this one included. */
  instances(): Instance[];
  /**
   * True only when it is safe to clean up after the instance. With a store that is not shared, that is every other id
   * at once. Otherwise its lease has run out, and the store has been answering long enough for it to have renewed.
   */
  isGone(instance: string): boolean;
  /** Calls `listener` when an instance becomes gone. Returns the function that stops it. */
  onGone(listener: (instance: string) => void): () => void;
  /** Takes one of `max` places under `name`, cluster-wide. Gives the function that frees it, or undefined if all are taken. */
  takeSlot(name: string, max: number): Promise<(() => void) | undefined>;
  /** Runs `work` while no one else in the cluster holds `name`, in arrival order here. Rejects if the wait is too long. */
  exclusive<T>(name: string, work: () => Promise<T>, waitMs?: number): Promise<T>;
  close(): Promise<void>;
}
