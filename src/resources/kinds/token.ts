import { choice, list, section } from '../fields.js';
import { carried, header, metadata } from './envelope.js';

/** As in Teleport, a token's name is its secret. */
export const tokenSchema = section({
  ...header('token', ['v2']),
  metadata: metadata(),
  spec: section({
    roles: list(choice(['Node', 'Db'], { node: 'Node', db: 'Db' })).refine(
      (roles) => roles.length > 0,
      'Give Node, Db or both.',
    ),
    join_method: choice(['', 'token']).optional(),
    suggested_labels: carried.optional(),
    suggested_agent_matcher_labels: carried.optional(),
  }),
});
