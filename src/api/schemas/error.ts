import type { RefusalKind } from '../../../session/refusal.js';

export interface ApiError {
  kind: RefusalKind;
  code: string;
  message: string;
  hint?: string | undefined;
}
