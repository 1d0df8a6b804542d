import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Me, Welcome } from '../api/schemas/sign-in.js';

export interface Cluster extends Welcome {
  /** Asks again who is signed in, here and in the app's other tabs. */
  refresh(): Promise<void>;
}

export const ClusterContext = createContext<Cluster | undefined>(undefined);

export function useCluster(): Cluster {
  const cluster = useContext(ClusterContext);
  if (!cluster) throw new Error('This page was rendered before the cluster was loaded.');
  return cluster;
}

export function useMe(): Me {
  const { me } = useCluster();
  if (!me) throw new Error('This page was rendered for someone who is not signed in.');
  return me;
}
