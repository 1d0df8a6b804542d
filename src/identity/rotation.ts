import { Refusal } from '../../session/refusal.js';

export const AUTHORITY_TYPES = [
  'ssh-user',
  'ssh-target',
  'ssh-host',
  'tls',
  'tls-user',
  'db-client',
  'instance',
] as const;
export type AuthorityType = (typeof AUTHORITY_TYPES)[number];

export type SshAuthorityType = Extract<AuthorityType, `ssh-${string}`>;
export type TlsAuthorityType = Exclude<AuthorityType, SshAuthorityType>;

export function isSshAuthority(type: AuthorityType): type is SshAuthorityType {
  return type.startsWith('ssh-');
}

export const ROTATION_STEPS = ['init', 'switch', 'finish', 'rollback'] as const;
export type RotationStep = (typeof ROTATION_STEPS)[number];

/** `active` signs. `other` is trusted beside it: the next key in `init`, and the former one in `switch`. */
export type Generations<Key> =
  { phase: 'standby'; active: Key } | { phase: 'init' | 'switch'; active: Key; other: Key };

const NEXT_STEP = { standby: 'init', init: 'switch', switch: 'finish' } as const;

/** `rollback` undoes one step. `fresh` becomes the next key, if the step needs one. */
export function rotate<Key>(now: Generations<Key>, step: RotationStep, fresh: Key): Generations<Key> {
  if (now.phase === 'standby') {
    if (step === 'init') return { phase: 'init', active: now.active, other: fresh };
  } else if (now.phase === 'init') {
    if (step === 'switch') return { phase: 'switch', active: now.other, other: now.active };
    if (step === 'rollback') return { phase: 'standby', active: now.active };
  } else {
    if (step === 'finish') return { phase: 'standby', active: now.active };
    if (step === 'rollback') return { phase: 'init', active: now.other, other: now.active };
  }
  throw new Refusal('conflict', 'wrong_rotation_phase', `"${step}" cannot follow the phase "${now.phase}".`, {
    hint: `The next phase is "${NEXT_STEP[now.phase]}".`,
  });
}
