export interface Item {
  key: string;
  value: string;
  /** Above zero, and higher after every write of this key, even after a delete. */
  revision: number;
  /** In milliseconds. An expired item is never read, and watchers soon see it deleted. */
  expires?: number | undefined;
}

export type Change =
  { op: 'put'; key: string; value: string; expires?: number | undefined } | { op: 'delete'; key: string };

/** Holds when the key is at this revision. Revision 0 means that it is absent or expired. */
export interface Condition {
  key: string;
  revision: number;
}

export type WatchEvent = { op: 'put'; item: Item } | { op: 'delete'; key: string };

export interface Watch {
  /** Whether the view may be behind, because the store has not answered for a while. It catches up by itself. */
  readonly stale: boolean;
  /** Resolves once everything committed before the call, by any instance, has been delivered. Rejects if it cannot. */
  sync(): Promise<void>;
  close(): void;
}

/** Every method rejects within a deadline, with a Refusal of kind `unavailable`, when the engine does not answer. */
export interface Store {
  /** Whether other instances may be using the same store. */
  readonly shared: boolean;
  get(key: string): Promise<Item | undefined>;
  /** In key order. */
  list(prefix: string, page?: { after?: string | undefined; limit?: number | undefined }): Promise<Item[]>;
  /** Applies all the changes, or none and resolves to false when a condition fails. Watchers get them as one batch. */
  commit(changes: readonly Change[], conditions?: readonly Condition[]): Promise<boolean>;
  /** Delivers what is there as puts, resolves, and then delivers every later change in order. */
  watch(prefix: string, listener: (events: readonly WatchEvent[]) => void): Promise<Watch>;
  close(): Promise<void>;
}
