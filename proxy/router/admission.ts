export interface AdmissionLimits {
  perAddress: number;
  total: number;
}

export interface Admission {
  /** Takes a place for a connection that has not authenticated. Gives the function that frees it. */
  enter(source: string, evict: () => void): () => void;
  size(): number;
}

/**
 * Bounds the connections that have not authenticated. At a limit the oldest one goes, never the newest: stalled
 * handshakes then cannot keep anyone out, not even someone who shares their address.
 */
export function createAdmission(limits: AdmissionLimits): Admission {
  const bySource = new Map<string, Set<() => void>>();
  let total = 0;

  const fullest = (): Set<() => void> | undefined => {
    let found: Set<() => void> | undefined;
    for (const places of bySource.values()) if (!found || places.size > found.size) found = places;
    return found;
  };

  return {
    size: () => total,
    enter(source, evict) {
      const own = bySource.get(source);
      const crowded = own && own.size >= limits.perAddress ? own : total >= limits.total ? fullest() : undefined;
      crowded?.values().next().value?.();

      const places = bySource.get(source) ?? new Set();
      const leave = (): void => {
        if (!places.delete(expel)) return;
        total -= 1;
        if (places.size === 0) bySource.delete(source);
      };
      const expel = (): void => {
        leave();
        evict();
      };
      bySource.set(source, places.add(expel));
      total += 1;
      return leave;
    },
  };
}
